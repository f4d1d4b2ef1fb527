"""A first-in, first-out queue in block memory."""

from amaranth.hdl import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga.logic import layouts


class Queue(wiring.Component):
    """The writer must not overfill it. `depth` is a power of two.

    Amaranth's own queue always counts its words and guards against overflow. Those in a core
    cannot overflow, and the logic saved in them makes room for more cores.
    """

    def __init__(self, shape: object, depth: int) -> None:
        super().__init__({"tail": In(layouts.flow(shape)), "head": Out(stream.Signature(shape))})
        self._shape, self._depth = shape, depth

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = layouts.ram(self._shape, self._depth, "block")
        write, read = words.write_port(), words.read_port()
        written, taken = Signal(range(self._depth)), Signal(range(self._depth))
        m.d.comb += [
            write.addr.eq(written),
            write.data.eq(self.tail.payload),
            write.en.eq(self.tail.valid),
            read.addr.eq(taken),
            read.en.eq(self.head.ready | ~self.head.valid),
            self.head.payload.eq(read.data),
        ]
        with m.If(write.en):
            m.d.sync += written.eq(written + 1)
        with m.If(read.en):
            m.d.sync += self.head.valid.eq(taken != written)
            with m.If(taken != written):
                m.d.sync += taken.eq(taken + 1)
        return m
