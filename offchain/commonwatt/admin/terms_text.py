"""A deployment's terms and roles in words, for whoever is about to rely on them."""

from datetime import datetime

from eth_utils.address import to_checksum_address

from commonwatt.admin.specification import capacity_kw
from commonwatt.ledger.chain.keys import NO_ADDRESS
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.model.units import MAX_WH
from commonwatt.reports import wording

_KEYS = {
    "dynamic": "in proportion to each member's import",
    "static": "by static shares",
    "operator": "as the grid operator allocates it",
}


def terms_in_words(mirror: Mirror) -> dict[str, str]:
    terms, description = mirror.terms, mirror.description
    low, high, premium, fee = map(
        wording.price,
        (terms.min_price_micro, terms.max_price_micro, terms.min_fee_micro, terms.max_fee_micro),
    )
    facts = {
        "contracts": f"version {terms.version}",
        "market": description.market,
        "start": wording.moment(datetime.fromtimestamp(terms.genesis, description.timezone)),
        "members": f"{len(mirror.members):,}, with room for {terms.max_members:,}",
        "capacity": f"up to {capacity_kw(terms.max_capacity_wh, terms.slot_seconds):f} kW each"
        if terms.max_capacity_wh < MAX_WH
        else "not capped",
        "readings": f"awaited for {wording.duration(terms.reading_window)}, then open to "
        f"correction for {wording.duration(terms.correction_window)}",
        "books": "private: the chain holds commitments in place of readings"
        if mirror.is_private
        else "open: the chain holds every reading",
        "new keys": f"can be vetoed for {wording.duration(terms.key_delay)}",
        "tariffs": f"{low} to {high} {description.currency} per kWh, "
        f"with a fee of {premium} to {fee}",
        "shared energy": _KEYS[terms.key],
        "grid's energy": "billed by each member's retailer"
        if terms.retailer_bills_grid
        else "billed by the community, which pays the supplier",
        "payment": f"in the token {to_checksum_address(mirror.token)}"
        if mirror.token
        else "by bank transfer",
    }
    if terms.tie_line_micro:
        facts["tie-line charge"] = f"{wording.price(terms.tie_line_micro)} per kWh²"
    if (terms.market_seconds, terms.chain_seconds) != (1, 1):
        facts["clock"] = f"{terms.market_seconds / terms.chain_seconds:g} times the real one"
    for name, other in (("succeeds", description.predecessor), ("retired into", mirror.successor)):
        if other is not None:
            facts[name] = to_checksum_address(other)
    return facts


def roles_in_words(mirror: Mirror, now: int) -> dict[str, str]:
    holders = {
        role: "none" if holder == NO_ADDRESS else str(to_checksum_address(holder))
        for role, holder in mirror.roles
    }
    for role, former in mirror.former_holders(now).items():
        holders[role] += f", not confirmed: {to_checksum_address(former)} can take it back"
    return holders
