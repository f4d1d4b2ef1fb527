"""An AXI4-Lite subordinate. It answers a read or a write in the cycle after it arrives."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from commonwatt_fpga.registers import ADDRESS_BITS

OKAY, SLVERR = 0b00, 0b10

AXI_LITE = wiring.Signature(
    {
        "awaddr": Out(ADDRESS_BITS),
        "awvalid": Out(1),
        "awready": In(1),
        "wdata": Out(32),
        "wstrb": Out(4),
        "wvalid": Out(1),
        "wready": In(1),
        "bresp": In(2),
        "bvalid": In(1),
        "bready": Out(1),
        "araddr": Out(ADDRESS_BITS),
        "arvalid": Out(1),
        "arready": In(1),
        "rdata": In(32),
        "rresp": In(2),
        "rvalid": In(1),
        "rready": Out(1),
    }
)


class AxiPort(wiring.Component):
    """`writable` and `readable` are the device's regions, as ranges of addresses. Each is a power
    of two long, and starts at a multiple of that.

    An access is valid for one cycle, and the device must answer in that same cycle. `region` has a
    bit for each region, and none is set for any other address, or for a write of part of a word.
    """

    def __init__(self, writable: Sequence[range], readable: Sequence[range]) -> None:
        access = {"valid": Out(1), "accepted": In(1)}
        write = wiring.Signature({**access, "region": Out(len(writable)), "data": Out(32)})
        read = wiring.Signature({**access, "region": Out(len(readable)), "data": In(32)})
        super().__init__({"axi": In(AXI_LITE), "write": Out(write), "read": Out(read)})
        self._writable, self._readable = writable, readable

    def elaborate(self, platform: object) -> Module:
        m = Module()
        axi, write, read = self.axi, self.write, self.read

        region, whole_word, written = Signal.like(write.region), Signal(), axi.bvalid & axi.bready
        decoded = region.eq(_decode(axi.awaddr, self._writable))
        has_address = _take(m, axi.awvalid, axi.awready, written, decoded)
        stored = write.data.eq(axi.wdata), whole_word.eq(axi.wstrb.all())
        has_data = _take(m, axi.wvalid, axi.wready, written, *stored)
        m.d.comb += axi.bvalid.eq(has_address & has_data)
        m.d.comb += write.region.eq(Mux(whole_word, region, 0))
        m.d.comb += write.valid.eq(_answer(m, axi.bvalid, (axi.bresp, _status(write.accepted))))

        decoded = read.region.eq(_decode(axi.araddr, self._readable))
        m.d.comb += axi.rvalid.eq(_take(m, axi.arvalid, axi.arready, axi.rready, decoded))
        answer = (axi.rresp, _status(read.accepted)), (axi.rdata, read.data)
        m.d.comb += read.valid.eq(_answer(m, axi.rvalid, *answer))
        return m


def _decode(address: Value, regions: Sequence[range]) -> Value:
    return Cat(address[exact_log2(len(each)) :] == each.start // len(each) for each in regions)


def _status(accepted: Value) -> Value:
    return Mux(accepted, OKAY, SLVERR)


def _take(m: Module, valid: Signal, ready: Signal, answered: Value, *stores: object) -> Signal:
    """Take a channel's payload, and no other until it is answered. Returns whether one is held."""
    held = Signal()
    m.d.comb += ready.eq(~held)
    m.d.sync += held.eq(Mux(held, ~answered, valid))
    with m.If(ready):
        m.d.sync += stores
    return held


def _answer(m: Module, valid: Signal, *pins: tuple[Signal, Value]) -> Value:
    """Hold each pin at the value that it had when `valid` rose. Returns whether it rises now."""
    repeating = Signal()
    m.d.sync += repeating.eq(valid)
    for pin, value in pins:
        before = Signal.like(pin, name_suffix="_before")
        m.d.sync += before.eq(pin)
        m.d.comb += pin.eq(Mux(repeating, before, value))
    return valid & ~repeating
