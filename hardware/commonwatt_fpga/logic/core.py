"""One auction core: it takes a job as commands, plays its rounds, and gives the results.

    commands ─┬─► Bidders ─► Ranking ─► Allocation ─┬─► results, in the last round
              └─► Book ───────────────►             └─► Bidders and Book, in the others

What leaves one round's allocation makes its offer for the next at once. So when the last bid is
in, the core knows whether anyone has moved, and with that whether the round is the last.
"""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from commonwatt.markets.auction.rules import MAX_ROUNDS
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.allocation import Allocation
from commonwatt_fpga.logic.bidders import Bidders
from commonwatt_fpga.logic.book import Book
from commonwatt_fpga.logic.layouts import flow, is_command
from commonwatt_fpga.logic.ranking import Ranking
from commonwatt_fpga.registers import Command, Result

CORE = wiring.Signature(
    {
        "commands": In(flow(layouts.COMMAND)),
        "finishing": Out(1),
        "may_report": In(1),
        "results": Out(flow(layouts.RESULT)),
    }
)
"""A core that is `finishing` gives results while it `may_report`, and for a few cycles after.

A result is all zeros unless it is valid, so that the cores' results can be ORed.
"""


class AuctionCore(wiring.Component):
    def __init__(self, max_runs: int) -> None:
        super().__init__(CORE)
        self._bidders, self._book, self._allocation = Bidders(), Book(max_runs), Allocation()
        self._status = Signal(layouts.STATUS, name="status")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bidders = bidders = self._bidders
        m.submodules.book = book = self._book
        m.submodules.ranking = ranking = Ranking()
        m.submodules.allocation = allocation = self._allocation
        wiring.connect(m, wiring.flipped(self.commands), bidders.commands, book.commands)
        wiring.connect(m, bidders.bids, ranking.bids)
        wiring.connect(m, ranking.ranked, allocation.ranked)
        wiring.connect(m, book.runs, allocation.runs)
        for source, sink in (
            (allocation.allocated_bids, bidders.allocated),
            (allocation.allocated_runs, book.allocated),
        ):
            m.d.comb += sink.payload.eq(source.payload)
            m.d.comb += sink.valid.eq(source.valid & ~self.finishing)
        m.d.sync += allocation.enabled.eq(~self.finishing | self.may_report)
        self._follow_curve(m)
        self._count_rounds(m)
        self._report(m)
        return m

    def _follow_curve(self, m: Module) -> None:
        curve = layouts.ram(layouts.AGGRESSIVENESS, MAX_ROUNDS + 1, "distributed")
        m.submodules.curve = curve
        write, read, point = curve.write_port(), curve.read_port(), self.commands.payload.argument
        m.d.comb += [
            write.addr.eq(point.level.round),
            write.data.eq(point.level.level),
            write.en.eq(is_command(self.commands, Command.LEVEL)),
            read.addr.eq(self._status.rounds_used),
            self._bidders.aggressiveness.eq(read.data),
        ]

    def _count_rounds(self, m: Module) -> None:
        """The book's pipeline is the shorter one, so the end of the bids ends all offers."""
        status, bidders, book = self._status, self._bidders, self._book
        rounds, moved, offers_in = Signal(layouts.ROUND_COUNT), Signal(), Signal()
        m.d.sync += offers_in.eq(0)
        with m.If(bidders.moved | book.moved):
            m.d.sync += moved.eq(1)
        with m.If(book.outgrown):
            m.d.sync += status.outgrown.eq(1)
        with m.If(bidders.bids.valid & bidders.bids.payload.end):
            m.d.sync += [status.rounds_used.eq(status.rounds_used + 1), status.at_rest.eq(~moved)]
            m.d.sync += [offers_in.eq(1), moved.eq(0), bidders.first_round.eq(0)]
        with m.If(offers_in):
            out_of_rounds = status.rounds_used == rounds
            m.d.sync += self.finishing.eq(status.at_rest | out_of_rounds | status.outgrown)
        with m.If(is_command(self.commands, Command.JOB)):
            job = self.commands.payload.argument.job
            m.d.sync += [status.eq(0), status.number.eq(job.number)]
            m.d.sync += [rounds.eq(job.rounds), bidders.first_round.eq(1)]

    def _report(self, m: Module) -> None:
        runs, bids = self._allocation.allocated_runs, self._allocation.allocated_bids
        run, buyer, result = runs.payload, bids.payload, self.results.payload
        m.d.sync += [self.results.valid.eq(0), result.eq(0)]
        with m.If(self.finishing & runs.valid & ~run.end):
            m.d.sync += [self.results.valid.eq(1), result.value.eq(Cat(run.ask, run.lots))]
            m.d.sync += result.kind.eq(Mux(run.held, Result.HELD, Result.UNSOLD))
        with m.Elif(self.finishing & bids.valid & ~buyer.end):
            m.d.sync += [self.results.valid.eq(1), result.value.eq(Cat(buyer.bid, buyer.place))]
            m.d.sync += result.kind.eq(Result.BID)
        with m.Elif(self.finishing & bids.valid):
            m.d.sync += [self.results.valid.eq(1), result.value.eq(self._status)]
            m.d.sync += [result.kind.eq(Result.STATUS), self.finishing.eq(0)]
