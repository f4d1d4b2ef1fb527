"""The lots, as runs of neighbours with one limit and one ask. Unheld ones lower their ask.

The runs circle through a queue, one a cycle. The allocation cuts them where their holder changes,
and here the pieces are joined again wherever they still ask the same.
"""

from amaranth.hdl import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from commonwatt.markets.auction.rules import TOP_TICK
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.layouts import flow, is_command, next_stage
from commonwatt_fpga.logic.queue import Queue
from commonwatt_fpga.registers import MAX_LOTS, Command

_TURN = data.StructLayout({"valid": 1, "run": layouts.RUN, "lowering": 1})


class Book(wiring.Component):
    """Runs come from the host for the first round, and from the allocation for the others.

    Those beyond `max_runs` in a round are lost, and `outgrown` pulses.
    """

    def __init__(self, max_runs: int) -> None:
        super().__init__(
            {
                "commands": In(flow(layouts.COMMAND)),
                "allocated": In(flow(layouts.ALLOCATED_RUN)),
                "runs": Out(stream.Signature(layouts.RUN)),
                "moved": Out(1),
                "outgrown": Out(1),
            }
        )
        self._max_runs = max_runs

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Runs of two rounds are queued at once, with two ends, but no lot is in two of them.
        most_queued = min(2 * self._max_runs, MAX_LOTS) + 2
        m.submodules.queue = queue = Queue(layouts.RUN, 2 ** ceil_log2(most_queued))
        wiring.connect(m, queue.head, wiring.flipped(self.runs))
        priced = self._lower(m, self._enter(m))
        m.d.comb += self.moved.eq(priced.lowering)
        joined = self._join(m, priced)

        count = Signal(range(self._max_runs + 1))
        m.d.comb += self.outgrown.eq(joined.valid & ~joined.run.end & (count == self._max_runs))
        m.d.comb += queue.tail.payload.eq(joined.run)
        m.d.comb += queue.tail.valid.eq(joined.valid & ~self.outgrown)
        with m.If(queue.tail.valid):
            m.d.sync += count.eq(Mux(joined.run.end, 0, count + 1))
        return m

    def _enter(self, m: Module) -> data.View:
        entered, argument = Signal(_TURN), self.commands.payload.argument
        run, allocated = entered.run, self.allocated.payload
        m.d.sync += [entered.valid.eq(0), entered.lowering.eq(0)]
        with m.If(self.allocated.valid):
            m.d.sync += [entered.valid.eq(1), run.eq(allocated)]
            m.d.sync += entered.lowering.eq(~allocated.held & ~allocated.end)
        with m.Elif(is_command(self.commands, Command.CONCESSION)):
            m.d.sync += run.concession.eq(argument.bits)
        with m.Else():
            loading, start = (is_command(self.commands, k) for k in (Command.RUN, Command.START))
            m.d.sync += [entered.valid.eq(loading | start), entered.lowering.eq(loading)]
            m.d.sync += [run.limit.eq(argument.order.limit), run.lots.eq(argument.order.lots)]
            m.d.sync += [run.ask.eq(TOP_TICK), run.end.eq(start)]
        return entered

    def _lower(self, m: Module, turn: data.View) -> data.View:
        """ask = max(limit, ask − concession)."""
        stepped, cheaper = next_stage(m, turn, "stepped"), Signal(signed(17))
        m.d.sync += cheaper.eq(turn.run.ask - turn.run.concession)
        m.d.sync += stepped.lowering.eq(turn.lowering & (turn.run.ask != turn.run.limit))
        priced, limit = next_stage(m, stepped, "priced"), stepped.run.limit
        with m.If(stepped.lowering):
            m.d.sync += priced.run.ask.eq(Mux(cheaper < limit, limit, cheaper))
        return priced

    def _join(self, m: Module, turn: data.View) -> data.View:
        """Keep each run back until the next shows whether it goes on."""
        kept = Signal(_TURN)
        alike = Cat(turn.run.limit, turn.run.ask) == Cat(kept.run.limit, kept.run.ask)
        goes_on = kept.valid & ~turn.run.end & alike
        with m.If(turn.valid):
            m.d.sync += kept.eq(turn)
            with m.If(goes_on):
                m.d.sync += kept.run.lots.eq(kept.run.lots + turn.run.lots)
        with m.Elif(kept.run.end):
            m.d.sync += kept.valid.eq(0)
        joined = next_stage(m, kept, "joined")
        m.d.sync += joined.valid.eq(kept.valid & (kept.run.end | turn.valid & ~goes_on))
        return joined
