"""One member's keys and meter, as its records leave them. IMembers.sol has the rules."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from commonwatt.ledger.chain.keys import NO_ADDRESS
from commonwatt.ledger.state import records
from commonwatt.ledger.state.terms import Keys, Meter, Terms


class FormerMeter(NamedTuple):
    meter: Meter
    stop_period: int
    """The first period that had not ended when it was replaced."""


@dataclass(frozen=True)
class Member:
    key: str
    """The key that acts for it."""
    meter: Meter
    follows_operator: bool = False
    """Whether its key is that of whoever is the operator."""
    nonce: int = 0
    proposed: records.KeysProposed | None = None
    """It may have lapsed: `Mirror.proposal` tells."""
    proposer: str = NO_ADDRESS
    former_meters: tuple[FormerMeter, ...] = ()
    ousted: "Member | None" = None
    """What it was before its keys were last replaced without its consent."""
    held_until: int = 0
    """Until then nobody withdraws for it, and the ousted key can restore itself."""

    @classmethod
    def admitted(cls, record: records.Admitted, operator: str) -> Self:
        follows = record.key == NO_ADDRESS
        return cls(operator if follows else record.key, record.meter, follows)

    @property
    def keys(self) -> Keys:
        """As the contract holds them."""
        key = NO_ADDRESS if self.follows_operator else self.key
        return Keys(key=key, meter_key=self.meter.key, capacity_wh=self.meter.capacity_wh)

    def has_meter_of(self, keys: Keys) -> bool:
        return (keys.meter_key, keys.capacity_wh) == (self.meter.key, self.meter.capacity_wh)

    def meter_in(self, period: int) -> Meter:
        """The key and the capacity that it had when a period ended."""
        former = next((one.meter for one in self.former_meters if period < one.stop_period), None)
        if former is None:
            return self.meter
        return self.meter.model_copy(update={"key": former.key, "capacity_wh": former.capacity_wh})

    def largest_wh(self, period: int) -> int:
        """What the data provider may state: the larger of a period's capacity and today's."""
        return max(self.meter_in(period).capacity_wh, self.meter.capacity_wh)

    def after(self, record: records.MemberRecord, terms: Terms, operator: str) -> Self:
        match record:
            case records.Removed(stop_slot=stop_slot):
                return replace(self, meter=self.meter.model_copy(update={"stop_slot": stop_slot}))
            case records.KeysProposed():
                return replace(self, proposed=record, proposer=operator)
            case records.ProposalWithdrawn():
                return replace(self, proposed=None)
            case records.KeysVetoed():
                return replace(self, proposed=None, nonce=self.nonce + 1)
            case records.KeysReplaced(consent=None) if terms.version > 1:
                held = replace(
                    self,
                    ousted=replace(self, ousted=None),
                    held_until=record.time + terms.key_delay,
                )
                return held._rekeyed(record.keys, record.time, terms, operator)
            case records.KeysReplaced():
                return self._rekeyed(record.keys, record.time, terms, operator)
            case records.KeysRestored() if self.ousted:
                restored = self._rekeyed(self.ousted.keys, record.time, terms, operator)
                return replace(restored, held_until=0, former_meters=self.ousted.former_meters)
        return self

    def _rekeyed(self, keys: Keys, time: int, terms: Terms, operator: str) -> Self:
        former_meters = self.former_meters
        if terms.version > 1 and not self.has_meter_of(keys):
            former_meters += (FormerMeter(self.meter, max(terms.schedule.period_at(time), 0)),)
        follows = keys.key == NO_ADDRESS
        new_meter = {"key": keys.meter_key, "capacity_wh": keys.capacity_wh}
        return replace(
            self,
            key=operator if follows else keys.key,
            follows_operator=follows,
            meter=self.meter.model_copy(update=new_meter),
            former_meters=former_meters,
            nonce=self.nonce + 1,
            proposed=None,
        )
