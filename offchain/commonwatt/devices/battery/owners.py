"""A shared battery's owners, and their shares of its bill."""

from collections.abc import Mapping, Sequence

from commonwatt.inputs.settings.battery import BatterySettings


def owners_of(battery: BatterySettings, metered: Sequence[str]) -> tuple[str, ...]:
    """Who carries a shared battery's result."""
    return battery.owners or tuple(metered)


def split_equally(amount_nano: int, owners: Sequence[str]) -> dict[str, int]:
    """Shares that add up exactly. The first owners by id carry the odd billionths."""
    share, odd = divmod(amount_nano, len(owners))
    return {owner: share + (place < odd) for place, owner in enumerate(sorted(owners))}


def with_shares(
    bills_nano: Mapping[str, int], batteries: Sequence[BatterySettings]
) -> dict[str, int]:
    """The metered members' bills, with each shared battery's bill split among its owners."""
    shared = {battery.name: battery for battery in batteries if battery.name is not None}
    bills = {member: bill for member, bill in bills_nano.items() if member not in shared}
    for name, battery in shared.items():
        owners = owners_of(battery, list(bills))
        for owner, share in split_equally(bills_nano[name], owners).items():
            bills[owner] += share
    return bills
