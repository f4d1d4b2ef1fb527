"""What is known of a community off the chain, and travels with a ledger or a deployment file."""

from typing import Self

from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.state.fields import PriceMicro, Struct
from commonwatt.model.units import to_micro


class MemberLabel(Struct):
    id: str
    retail_import_micro: PriceMicro | None = None
    retail_export_micro: PriceMicro | None = None
    owners: tuple[str, ...] = ()
    """Of a shared battery."""


class Labels(Struct):
    name: str
    members: tuple[MemberLabel, ...] = ()
    """In the order of the members' numbers."""

    @classmethod
    def of(cls, settings: Settings, members: tuple[str, ...]) -> Self:
        shared = {battery.name: battery for battery in settings.batteries if battery.name}
        metered = tuple(member for member in members if member not in shared)
        stated = {entry.id: entry for entry in settings.members}

        def label(member: str) -> MemberLabel:
            entry = stated.get(member)
            retail = (entry.retail_import, entry.retail_export) if entry else (None, None)
            buy, sell = (None if price is None else to_micro(price) for price in retail)
            owners = (shared[member].owners or metered) if member in shared else ()
            return MemberLabel(
                id=member, retail_import_micro=buy, retail_export_micro=sell, owners=owners
            )

        return cls(name=settings.name, members=tuple(map(label, members)))

    def member(self, number: int) -> MemberLabel:
        """A member that has no name here goes by its number."""
        known = 0 <= number < len(self.members)
        return self.members[number] if known else MemberLabel(id=str(number))
