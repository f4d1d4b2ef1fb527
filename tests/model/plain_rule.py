"""The rule for one slot, word for word as the manual gives it: the tests' reference."""


def pool_price(rule, import_price, export_price, fee, shared):
    if shared is not None:
        return shared
    return export_price + (import_price - fee - export_price) * rule.seller_share // 100


def is_open(import_price, export_price, fee, shared):
    return shared is not None or import_price - fee >= export_price


def dynamic_slot(rule, prices, imports, exports, trades):
    """Returns what moves each member's balance, and what the grid's account takes."""
    import_price, export_price, fee, _ = prices
    imports, exports = list(imports), list(exports)
    bills = [0] * len(imports)
    for seller, buyer, agreed, price in trades:
        delivered = min(agreed, exports[seller], imports[buyer])
        exports[seller] -= delivered
        imports[buyer] -= delivered
        bills[buyer] += delivered * (price + fee)
        bills[seller] -= delivered * price

    demand, supply = sum(imports), sum(exports)
    matched = min(demand, supply) if is_open(*prices) else 0
    price = pool_price(rule, *prices)
    tie_line = rule.tie_line_micro * (demand - supply) ** 2 // 1000
    cost, income = (demand - matched) * import_price, (supply - matched) * export_price
    if rule.grid_billed_by == "retailer":
        cost = income = 0
    buyers_pot = matched * (price + fee) + cost + (tie_line if demand > supply else 0)
    sellers_pot = matched * price + income - (tie_line if supply > demand else 0)

    weights = sum(wh**rule.exponent for wh in imports)
    for member in range(len(bills)):
        if demand:
            bills[member] += buyers_pot * imports[member] ** rule.exponent // weights
        if supply:
            bills[member] += -sellers_pot * exports[member] // supply
    return bills, cost - income


def static_slot(rule, prices, imports, exports, shares_bp):
    import_price, export_price, fee, _ = prices
    price, supply = pool_price(rule, *prices), sum(exports)
    if rule.grid_billed_by == "retailer":
        import_price = export_price = 0
    allotted = [
        min(wh, supply * share // 10_000) if is_open(*prices) else 0
        for wh, share in zip(imports, shares_bp, strict=True)
    ]
    matched = sum(allotted)
    sellers_pot = matched * price + (supply - matched) * export_price
    bills = [
        own * (price + fee)
        + (imported - own) * import_price
        + (-sellers_pot * exported // supply if supply else 0)
        for own, imported, exported in zip(allotted, imports, exports, strict=True)
    ]
    return bills, (sum(imports) - matched) * import_price - (supply - matched) * export_price


def operator_slot(rule, prices, allocated_to, allocated_from):
    price, fee = pool_price(rule, *prices), prices[2]
    pairs = zip(allocated_to, allocated_from, strict=True)
    return [taken * (price + fee) - given * price for taken, given in pairs], 0


def settle_slot(case, slot):
    rule, tariff, readings = case.rule, case.tariff, case.readings
    prices = (
        int(tariff.import_micro[slot]),
        int(tariff.export_micro[slot]),
        int(tariff.fee_micro[slot]),
        int(tariff.shared_micro[slot]) if tariff.is_fixed[slot] else None,
    )

    def column(table):
        return table[:, slot].tolist()

    imports, exports = column(readings.import_wh), column(readings.export_wh)
    if rule.key == "operator":
        allocation = column(readings.shared_in_wh), column(readings.shared_out_wh)
        return operator_slot(rule, prices, *allocation)
    if rule.key == "static":
        return static_slot(rule, prices, imports, exports, column(case.share_bp))
    trades = [trade[1:] for trade in case.trades if trade.slot == slot]
    return dynamic_slot(rule, prices, imports, exports, trades)


def settle_case(case):
    """Each slot's result."""
    return [settle_slot(case, slot) for slot in range(len(case.tariff.import_micro))]
