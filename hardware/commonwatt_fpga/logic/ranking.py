"""Ranks the bids, highest first, by a radix sort in one block of memory.

Each pass deals the bids into four buckets by two bits, the lowest bits first, reading one half of
the memory and writing the other. The sort is stable, so equal bids stay in the buyers' order, and
its time does not depend on the bids.
"""

from amaranth.hdl import Array, Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga.logic import layouts
from commonwatt_fpga.registers import MAX_BUYERS

_BUCKETS = 4
_PASSES = 8


class Ranking(wiring.Component):
    """Pulse `clear`, send the bids, pulse `sort`, then take from `ranked` until `drained`."""

    def __init__(self) -> None:
        super().__init__(
            {
                "clear": In(1),
                "bids": In(stream.Signature(layouts.BID, always_ready=True)),
                "sort": In(1),
                "ranked": Out(stream.Signature(layouts.BID)),
                "drained": Out(1),
            }
        )
        self._passes = Signal(range(_PASSES + 1), name="passes")
        self._filling = [Signal(layouts.BUYER_COUNT, name=f"filling{n}") for n in range(_BUCKETS)]
        self._filled = [Signal(layouts.BUYER_COUNT, name=f"filled{n}") for n in range(_BUCKETS)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buckets = buckets = layouts.ram(
            layouts.BID, 2 * _BUCKETS * MAX_BUYERS, "block"
        )
        sorting, turn_over = Signal(), Signal()
        is_sorted = self._passes[-1]
        collected = stream.Signature(layouts.BID).create()
        collecting = self._collect(m, buckets.read_port(), collected, turn_over)
        self._deal(
            m,
            buckets.write_port(),
            Mux(sorting, collected.payload, self.bids.payload),
            self.bids.valid | collected.valid & ~is_sorted,
        )
        m.d.comb += [
            self.ranked.payload.eq(collected.payload),
            self.ranked.valid.eq(collected.valid & is_sorted),
            collected.ready.eq(self.ranked.ready | ~is_sorted),
        ]

        # A pass's last bid is dealt in the cycle in which `turn_over` is set.
        m.d.sync += turn_over.eq(self.sort | sorting & ~is_sorted & ~collecting & ~turn_over)
        m.d.sync += self.drained.eq(is_sorted & ~collecting)
        with m.If(self.sort):
            m.d.sync += sorting.eq(1)
        with m.If(turn_over):
            m.d.sync += self._passes.eq(self._passes + 1)
            for filled, filling in zip(self._filled, self._filling, strict=True):
                m.d.sync += [filled.eq(filling), filling.eq(0)]
        with m.If(self.clear):
            m.d.sync += [sorting.eq(0), self._passes.eq(0)]
        return m

    def _deal(self, m: Module, port: wiring.PureInterface, bid: Signal, valid: Signal) -> None:
        bucket = Signal(range(_BUCKETS))
        digit = layouts.BID(bid).bid.word_select(self._passes[:-1], 2)
        m.d.sync += [port.data.eq(bid), port.en.eq(valid), bucket.eq(~digit)]
        count = Array(self._filling)[bucket]
        m.d.comb += port.addr.eq(Cat(count[:-1], bucket, self._passes[0]))
        for number, filling in enumerate(self._filling):
            with m.If(port.en & (bucket == number)):
                m.d.sync += filling.eq(filling + 1)

    def _collect(
        self, m: Module, port: wiring.PureInterface, out: stream.Interface, start: Signal
    ) -> Signal:
        """Stream the last pass's buckets in turn. Returns whether any bid is still to come."""
        bucket, index = Signal(range(_BUCKETS)), Signal(layouts.BUYER_COUNT)
        reading, addressed = Signal(), Signal()
        more = index != Array(self._filled)[bucket]
        m.d.comb += port.addr.eq(Cat(index[:-1], bucket, ~self._passes[0]))
        m.d.comb += port.en.eq(out.ready | ~out.valid)
        with m.If(port.en):
            m.d.sync += [addressed.eq(reading & more), out.valid.eq(addressed)]
            m.d.sync += out.payload.eq(port.data)
            with m.If(more):
                m.d.sync += index.eq(index + 1)
            with m.Else():
                m.d.sync += [index.eq(0), bucket.eq(bucket + 1)]
                with m.If(bucket == _BUCKETS - 1):
                    m.d.sync += reading.eq(0)
        with m.If(start):
            m.d.sync += [reading.eq(1), bucket.eq(0), index.eq(0)]
        with m.If(self.clear):
            m.d.sync += [reading.eq(0), addressed.eq(0), out.valid.eq(0)]
        return reading | addressed | out.valid
