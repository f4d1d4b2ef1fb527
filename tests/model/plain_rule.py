"""The rule for one slot, word for word as the manual gives it: the tests' reference."""


def settle_slot(rule, import_price, export_price, fee, imports, exports, trades):
    """Returns what moves each member's balance, and what the grid's account takes."""
    imports, exports = list(imports), list(exports)
    bills = [0] * len(imports)
    for seller, buyer, agreed, price in trades:
        delivered = min(agreed, exports[seller], imports[buyer])
        exports[seller] -= delivered
        imports[buyer] -= delivered
        bills[buyer] += delivered * (price + fee)
        bills[seller] -= delivered * price

    demand, supply = sum(imports), sum(exports)
    matched = min(demand, supply) if import_price - fee >= export_price else 0
    price = export_price + (import_price - fee - export_price) * rule.seller_share // 100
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


def settle_case(case):
    """Each slot's result."""
    tariff, readings = case.tariff, case.readings
    return [
        settle_slot(
            case.rule,
            int(tariff.import_micro[slot]),
            int(tariff.export_micro[slot]),
            int(tariff.fee_micro[slot]),
            readings.import_wh[:, slot].tolist(),
            readings.export_wh[:, slot].tolist(),
            [trade[1:] for trade in case.trades if trade.slot == slot],
        )
        for slot in range(len(tariff.import_micro))
    ]
