"""Ranks the bids, highest first, by a natural merge sort on two queues.

Bids arrive in the last round's order, so most are in order still. Each stretch that is in order
goes to one queue and the next to the other. The two oldest stretches are then merged into a new
one, a bid a cycle, until two are left. Their merge is not stored, but feeds the allocation.
"""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.layouts import outranks
from commonwatt_fpga.logic.queue import Queue
from commonwatt_fpga.registers import MAX_BUYERS


class Ranking(wiring.Component):
    """The next round's bids may come in while `ranked` is still being read."""

    def __init__(self) -> None:
        super().__init__(
            {"bids": In(layouts.flow(layouts.BID)), "ranked": Out(stream.Signature(layouts.BID))}
        )
        self._queues = [Queue(layouts.BID, 2 * MAX_BUYERS) for _ in range(2)]
        self._complete = Signal(name="complete")
        """Pulses when a round's last bid has been queued."""
        self._spare = Signal(range(MAX_BUYERS), name="spare")
        """The stretches queued beyond two. Each takes one merge before the final one."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.left, m.submodules.right = self._queues
        merged = layouts.flow(layouts.BID).create()
        self._deal(m, merged)
        self._merge(m, merged)
        return m

    def _deal(self, m: Module, merged: wiring.PureInterface) -> None:
        """Queue new and merged bids. Where the order breaks, end the stretch and change sides."""
        new, bid = self.bids, Signal(layouts.BID, init={"end": 1})
        valid, breaks, broken, side = Signal(), Signal(), Signal(), Signal()
        with m.If(new.valid | merged.valid):
            m.d.sync += bid.eq(Mux(new.valid, new.payload, merged.payload))
        m.d.sync += [
            valid.eq(new.valid | merged.valid),
            breaks.eq(new.valid & ~new.payload.end & ~bid.end & outranks(new.payload, bid)),
            self._complete.eq(new.valid & new.payload.end),
        ]
        # Bids that are all in order get an empty stretch to be merged with.
        both_sides = breaks | self._complete & ~broken
        for number, queue in enumerate(self._queues):
            m.d.comb += [
                queue.tail.valid.eq(valid & (side == number) | both_sides),
                queue.tail.payload.eq(bid),
                queue.tail.payload.end.eq(bid.end | breaks & (side == number)),
            ]
        with m.If(breaks | valid & bid.end):
            m.d.sync += side.eq(~side)
        with m.If(breaks):
            m.d.sync += [broken.eq(1), self._spare.eq(self._spare + broken)]
        with m.If(self._complete):
            m.d.sync += broken.eq(0)

    def _merge(self, m: Module, merged: wiring.PureInterface) -> None:
        left, right = (
            layouts.registered(m, queue.head, f"head{number}")
            for number, queue in enumerate(self._queues)
        )
        merging, final = Signal(), Signal()
        free = self.ranked.ready | ~self.ranked.valid
        step = merging & left.valid & right.valid & free
        left_first = outranks(left.payload, right.payload)
        # When both stretches are at their end, both ends are taken and one is passed on.
        take_left = right.payload.end | ~left.payload.end & left_first
        take_right = left.payload.end | ~right.payload.end & ~left_first
        m.d.comb += [left.ready.eq(step & take_left), right.ready.eq(step & take_right)]
        m.d.comb += merged.payload.eq(self.ranked.payload)
        m.d.sync += merged.valid.eq(step & ~final)
        with m.If(free):
            m.d.sync += self.ranked.payload.eq(Mux(take_left, left.payload, right.payload))
            m.d.sync += self.ranked.valid.eq(step & final)

        with m.If(step & left.payload.end & right.payload.end):
            m.d.sync += merging.eq(~final)
            with m.If(~final):
                m.d.sync += [self._spare.eq(self._spare - 1), final.eq(self._spare == 1)]
        with m.If(self._complete):
            m.d.sync += [merging.eq(1), final.eq(self._spare == 0)]
