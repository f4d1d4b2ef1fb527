"""The part of a walk in which members come and go, and keys and roles change hands."""

from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.signing import signature_to_abi
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.messages import admission_deed, removal_deed
from commonwatt.ledger.state.terms import Keys, Meter
from commonwatt.model.units import MAX_WH
from tests.contracts.world import refused


class People:
    def __init__(self, walk):
        self._walk, self._world, self._rng = walk, walk.world, walk.rng
        self._meters = {}
        """By member: each meter that it had, with the first period that was no longer its own."""
        self._proposals, self._holds = {}, {}
        """By member: from when new keys can be enforced; and until when that can be undone."""

    def meter_in(self, period, member):
        formers = (meter for meter, stop in self._meters.get(member, ()) if period < stop)
        return next(formers, self._world.meters[member])

    def is_held(self, account):
        return self._walk.now < self._holds.get(account, (0,))[0]

    def come_or_go(self):
        walk, terms = self._walk, self._world.terms
        slot = (walk.now - terms.genesis) // terms.slot_seconds
        slot = max(slot + int(self._rng.integers(-2 * terms.period_slots, 3)), 0)
        has_room = len(self._world.keys) < terms.max_members
        if has_room and walk.done["admit"] <= walk.done["remove"]:
            self._admit(slot)
        elif walk.done["remove"] < 2:
            self._remove(walk.done["remove"], slot)

    def trim(self):
        """One of the periods that still count a removed member's slots."""
        walk, terms = self._walk, self._world.terms
        left = [(p, member) for p in walk.tariffs for member in walk.mirror.untrimmed(p)]
        if not left:
            return
        period, member = walk.pick(left)
        stop, state = int(walk.mirror.enrolled(period)[member].sum()), walk.mirror.period(period)
        if walk.is_closed(period):
            with refused("CorrectionsClosed"):
                self._world.relay.trim(period, member, stop, state)
            return
        self._world.relay.trim(period, member, stop, state)
        if (row := walk.rows.get((period, member))) is not None:
            walk.rows[period, member] = cells.trimmed_row(row, stop, terms.allocated)
            walk.owed[period, member] = stop
        walk.step("trim")

    def hand_over(self):
        """The treasurer mistypes its successor, and then gets it right."""
        walk, world = self._walk, self._world
        old, new = walk.holders["treasurer"], self._fresh_key("treasurer")
        for holder in (self._fresh_key("nobody"), new):
            world.relay_by(old).hand_over("treasurer", holder.address)
        world.relay_by(new).confirm_role("treasurer")
        with refused("NotHolder"):
            world.relay_by(old).hand_over("treasurer", old.address)
        walk.holders["treasurer"] = new
        walk.step("hand over")

    def change_keys(self):
        """The next thing that can happen to a proposal or a hold, or else a new proposal."""
        walk, world = self._walk, self._world
        busy = [*self._proposals, *filter(self.is_held, self._holds)]
        member = walk.pick(busy or range(len(world.keys)))
        if self.is_held(member):
            if self._rng.random() < 0.5:
                self._restore(member)
        elif member in self._proposals:
            self._decide(member)
        else:
            key, meter = self._fresh_key("key"), self._fresh_key("meter")
            keys = Keys(key=key.address, meter_key=meter.address, capacity_wh=MAX_WH)
            world.call("proposeKeys", member, keys.to_abi())
            walk.step("propose keys")
            self._proposals[member] = (walk.now + world.terms.key_delay, keys, key, meter)

    def _decide(self, member):
        walk, world = self._walk, self._world
        ready_at, keys, key, meter = self._proposals[member]
        nonce, chance = walk.mirror.members[member].nonce, self._rng.random()
        if walk.now >= ready_at:
            former = (world.keys[member], world.meters[member], [*self._meters.get(member, ())])
            world.call("enforceKeys", member, keys.to_abi(), by=world.stranger)
            self._rekey(member, key, meter, "enforce keys")
            self._holds[member] = (walk.now + world.terms.key_delay, *former)
        elif chance < 0.25:
            consent = world.keys[member].sign(world.signing.rekey_digest(member, nonce, keys))
            arguments = (member, keys.to_abi(), signature_to_abi(consent))
            world.call("replaceKeys", *arguments, by=world.stranger)
            self._rekey(member, key, meter, "replace keys")
        elif chance < 0.42:
            veto = signature_to_abi(
                world.keys[member].sign(world.signing.veto_digest(member, nonce))
            )
            world.call("vetoKeys", member, veto, by=world.stranger)
            walk.step("veto keys")
        elif chance < 0.55:
            world.call("withdrawProposal", member)
            walk.step("withdraw a proposal")
        else:
            with refused("VetoStillOpen"):
                world.call("enforceKeys", member, keys.to_abi())
            return
        del self._proposals[member]

    def _rekey(self, member, key, meter, name):
        world = self._world
        self._walk.step(name)
        period = max(world.schedule.period_at(self._walk.now), 0)
        self._meters.setdefault(member, []).append((world.meters[member], period))
        world.keys[member], world.meters[member] = key, meter

    def _restore(self, member):
        world = self._world
        _, key, meter, self._meters[member] = self._holds.pop(member)
        with refused("NothingToRestore"):
            world.call("restoreKeys", member, by=world.keys[member])
        world.call("restoreKeys", member, by=key)
        world.keys[member], world.meters[member] = key, meter
        self._walk.step("restore keys")

    def _admit(self, first_slot):
        walk, world = self._walk, self._world
        terms, number = world.terms, len(world.keys)
        notice = terms.key_delay if terms.tie_line_micro or terms.exponent > 1 else 0
        if walk.token and terms.slot_start(first_slot) < walk.now + notice:
            with refused("NotCountersigned"):
                world.admit(first_slot=first_slot)
            key, meter_key = (Key.simulated(0, f"{use} {number}") for use in ("member", "meter"))
            meter = Meter(key=meter_key.address, capacity_wh=MAX_WH, first_slot=first_slot)
            self._countersign(admission_deed(number, key.address, meter))
        world.admit(first_slot=first_slot)
        walk.step("admit")

    def _remove(self, member, stop_slot):
        walk, world = self._walk, self._world
        if walk.is_closed(stop_slot // world.terms.period_slots):
            with refused("Backdated"):
                world.call("remove", member, stop_slot)
            return
        if walk.token and world.terms.slot_start(stop_slot) < walk.now:
            with refused("NotCountersigned"):
                world.call("remove", member, stop_slot)
            self._countersign(removal_deed(member, stop_slot))
        world.call("remove", member, stop_slot)
        walk.step("remove")
        self.trim()

    def _countersign(self, deed):
        self._world.call("countersign", deed, by=self._walk.holders["treasurer"])
        self._walk.step("countersign")

    def _fresh_key(self, use):
        return Key.simulated(self._walk.done.total(), use)
