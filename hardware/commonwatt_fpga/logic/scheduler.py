"""Gives each job to an idle core, and lets one finishing core at a time report its results."""

from functools import reduce
from operator import or_

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.core import CORE
from commonwatt_fpga.registers import Command, Result

RESULTS_UNDER_WAY = 16
"""Fewer results than this still come after `has_room` falls."""


class Scheduler(wiring.Component):
    """Sets of cores are words with a bit for each. Every signal to or from a core has a register,
    which gives it a cycle to cross the chip.
    """

    def __init__(self, cores: int) -> None:
        super().__init__(
            {
                "commands": In(stream.Signature(layouts.COMMAND)),
                "cores": In(CORE).array(cores),
                "busy": Out(cores),
                "has_room": In(1),
                "results": Out(layouts.flow(layouts.RESULT)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.sync += self.busy.eq((self.busy | self._dispatch(m)) & ~self._collect(m))
        return m

    def _dispatch(self, m: Module) -> Value:
        """Returns the core that is being loaded."""
        commands, command = self.commands, self.commands.payload
        loading, addressed = Signal.like(self.busy), Signal.like(self.busy)
        m.d.sync += addressed.eq(0)
        with m.FSM():
            with m.State("choose"), m.If(commands.valid):
                with m.If(command.kind == Command.JOB):
                    # The large core is the last, and so the last to be given a job that fits any.
                    able = ~self.busy & Mux(command.argument.job.large, 1 << len(loading) - 1, -1)
                    m.d.sync += loading.eq(_lowest_bit(able))
                    with m.If(able.any()):
                        m.next = "load"
                with m.Else():
                    # The curve is for all cores. Nothing else belongs between jobs.
                    m.d.comb += commands.ready.eq(1)
                    m.d.sync += addressed.eq(Mux(command.kind == Command.LEVEL, -1, 0))
            with m.State("load"), m.If(commands.valid):
                m.d.comb += commands.ready.eq(1)
                m.d.sync += addressed.eq(loading)
                with m.If(command.kind == Command.START):
                    m.d.sync += loading.eq(0)
                    m.next = "choose"
        sent = layouts.next_stage(m, command, "sent")
        for core, is_addressed in zip(self.cores, addressed, strict=True):
            m.d.sync += [core.commands.payload.eq(sent), core.commands.valid.eq(is_addressed)]
        return loading

    def _collect(self, m: Module) -> Value:
        """Returns the core that has just given its last result."""
        finishing, reporting = Signal.like(self.busy), Signal.like(self.busy)
        m.d.sync += finishing.eq(Cat(core.finishing for core in self.cores))
        for core, is_reporting in zip(self.cores, reporting, strict=True):
            m.d.sync += core.may_report.eq(is_reporting & self.has_room)
        results = [core.results for core in self.cores]
        m.d.sync += self.results.payload.eq(reduce(or_, (r.payload.as_value() for r in results)))
        # A reset reaches the cores a cycle late, so what they say counts only while they are busy.
        m.d.sync += self.results.valid.eq(Cat(r.valid for r in results).any() & self.busy.any())

        done = self.results.valid & (self.results.payload.kind == Result.STATUS)
        with m.If(done):
            m.d.sync += reporting.eq(0)
        with m.Elif(reporting == 0):
            m.d.sync += reporting.eq(_lowest_bit(finishing & self.busy))
        return Mux(done, reporting, 0)


def _lowest_bit(bits: Value) -> Value:
    return bits & -bits
