"""One auction core: it plays rounds until nothing moves, and serves its window of registers."""

from amaranth.hdl import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from commonwatt.markets.auction.rules import MAX_ROUNDS
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.bidders import Bidders
from commonwatt_fpga.logic.book import Book
from commonwatt_fpga.logic.ranking import Ranking
from commonwatt_fpga.registers import MAX_BUYERS, MAX_LOTS
from commonwatt_fpga.registers import Core as Register


class AuctionCore(wiring.Component):
    """A request is valid for one cycle, and its other fields hold still until the response."""

    def __init__(self) -> None:
        super().__init__(
            {"request": In(layouts.REQUEST), "response": Out(layouts.RESPONSE), "busy": Out(1)}
        )
        self._bidders, self._ranking, self._book = Bidders(), Ranking(), Book()
        self._job = Signal(layouts.START, name="job")
        self._status = Signal(layouts.STATUS, name="status")
        self._cycles = Signal(20, name="cycles")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bidders = bidders = self._bidders
        m.submodules.ranking = ranking = self._ranking
        m.submodules.book = book = self._book
        m.submodules.curve = curve = layouts.ram(
            layouts.AGGRESSIVENESS, MAX_ROUNDS + 1, "distributed"
        )
        level = curve.read_port()
        wiring.connect(m, bidders.bids, ranking.bids)
        wiring.connect(m, ranking.ranked, book.ranked)
        m.d.comb += [
            level.addr.eq(self._status.rounds_used),
            bidders.aggressiveness.eq(level.data),
            bidders.buyers.eq(self._job.buyers),
            bidders.first_short.eq(book.first_short),
            ranking.clear.eq(bidders.sweep.start),
            ranking.sort.eq(bidders.sweep.done),
            book.sweep.start.eq(bidders.sweep.done),
            book.lots.eq(self._job.lots),
            book.drained.eq(ranking.drained),
            self.busy.eq(self._status.busy),
        ]
        start = self._serve_writes(m, curve.write_port())
        self._play(m, start)
        return m

    def _play(self, m: Module, start: Value) -> None:
        """The bidders' sweep starts the book's, and the end of the book's ends the round."""
        status, raising, allocating = self._status, self._bidders.sweep, self._book.sweep
        first_round, round_over = Signal(), Signal()
        m.d.comb += [raising.first_round.eq(first_round), allocating.first_round.eq(first_round)]
        m.d.sync += [raising.start.eq(0), round_over.eq(allocating.done)]
        m.d.sync += self._cycles.eq(self._cycles + status.busy)

        with m.If(raising.start):
            m.d.sync += status.at_rest.eq(1)
        with m.If(raising.moved | allocating.moved):
            m.d.sync += status.at_rest.eq(0)
        with m.If(allocating.done):
            m.d.sync += [status.rounds_used.eq(status.rounds_used + 1), first_round.eq(0)]
        with m.If(round_over):
            go_on = ~status.at_rest & (status.rounds_used < self._job.rounds)
            m.d.sync += [raising.start.eq(go_on), status.busy.eq(go_on)]
        with m.If(start):
            m.d.sync += [self._job.eq(self.request.data), self._cycles.eq(0), first_round.eq(1)]
            m.d.sync += [status.rounds_used.eq(0), status.busy.eq(1), raising.start.eq(1)]

    def _serve_writes(self, m: Module, curve: wiring.PureInterface) -> Value:
        """Returns the pulse that starts a job."""
        request, bidders, book, start = self.request, self._bidders, self._book, Signal()
        m.d.comb += [part.eq(request.word) for part in (bidders.host_place, book.host_lot)]
        m.d.comb += [part.eq(request.data) for part in (bidders.host_data, book.host_data)]
        m.d.comb += [curve.addr.eq(request.word), curve.data.eq(request.data)]
        writable = (
            (start, self._within(Register.START)),
            (curve.en, self._within(Register.AGGRESSIVENESS, MAX_ROUNDS + 1)),
            (bidders.write_order, self._within(Register.BUYER_ORDERS, MAX_BUYERS)),
            (bidders.write_pace, self._within(Register.BUYER_PACES, MAX_BUYERS)),
            (book.write_order, self._within(Register.LOT_ORDERS, MAX_LOTS)),
        )
        written = 0
        for strobe, addressed in writable:
            m.d.sync += strobe.eq(request.valid & request.write & ~self.busy & addressed)
            written |= strobe
        self._respond(m, written)
        return start

    def _respond(self, m: Module, written: Value) -> None:
        """Two cycles after the request, when the memories have been read."""
        request, response = self.request, self.response
        readable = (
            (self._status, self._within(Register.STATUS)),
            (self._cycles, self._within(Register.CYCLES)),
            (self._bidders.host_bid, self._within(Register.BIDS, MAX_BUYERS) & ~self.busy),
            (self._book.host_state, self._within(Register.LOT_STATES, MAX_LOTS) & ~self.busy),
        )
        asked, due, accepted = Signal(), Signal(), Signal()
        chosen = Signal(len(readable))
        m.d.sync += [asked.eq(request.valid), due.eq(asked), accepted.eq(written | chosen.any())]
        m.d.sync += [response.eq(0), response.valid.eq(due), response.refused.eq(due & ~accepted)]
        for is_chosen, (value, addressed) in zip(chosen, readable, strict=True):
            with m.If(request.valid):
                m.d.sync += is_chosen.eq(~request.write & addressed)
            with m.If(due & is_chosen):
                m.d.sync += response.data.eq(value)

    def _within(self, address: int, words: int = 1) -> Value:
        """Whether the request is for a table, whose length is a power of two."""
        return self.request.word[words.bit_length() - 1 :] == address // 4 // words
