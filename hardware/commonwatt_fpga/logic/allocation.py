"""Walks down the book and the ranking together: each run goes to the best bidder still short."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.layouts import below


class Allocation(wiring.Component):
    """In a cycle with `enabled` set, one thing leaves: a run, a piece of one, or a buyer.

    A buyer leaves right after the lots that complete its need. Those left short follow the end of
    the book, best first. So the holder of a lot is always the next buyer to leave.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "enabled": In(1),
                "runs": In(stream.Signature(layouts.RUN)),
                "ranked": In(stream.Signature(layouts.BID)),
                "allocated_runs": Out(layouts.flow(layouts.ALLOCATED_RUN)),
                "allocated_bids": Out(layouts.flow(layouts.ALLOCATED_BID)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        runs = layouts.registered(m, self.runs, "run")
        bidders = layouts.registered(m, self.ranked, "best")
        # `run.lots` counts down to what is left of the run, and `best.need` to what is lacking.
        run, best = runs.payload, bidders.payload
        served, book_ended = Signal(), Signal()
        offering = self.enabled & bidders.valid & runs.valid & ~served & ~book_ended
        leaving = self.enabled & bidders.valid & (served | book_ended)
        held = ~run.end & ~best.end & ~below(best.bid, run.ask)
        cut = held & below(best.need, run.lots)
        m.d.comb += [runs.ready.eq(offering & ~cut), bidders.ready.eq(leaving)]

        with m.If(offering & cut):
            m.d.sync += run.lots.eq(run.lots - best.need)
        with m.If(offering & held):
            m.d.sync += [best.need.eq(best.need - run.lots), served.eq(best.need <= run.lots)]
        with m.If(offering & run.end):
            m.d.sync += book_ended.eq(1)
        with m.If(leaving):
            m.d.sync += [served.eq(0), book_ended.eq(book_ended & ~best.end)]

        piece, buyer = self.allocated_runs.payload, self.allocated_bids.payload
        m.d.sync += [
            self.allocated_runs.valid.eq(offering),
            piece.eq(run),
            piece.lots.eq(Mux(cut, best.need, run.lots)),
            piece.held.eq(held),
            self.allocated_bids.valid.eq(leaving),
            buyer.bid.eq(best.bid),
            buyer.place.eq(best.place),
            buyer.end.eq(best.end),
            buyer.short.eq(book_ended & ~best.end),
        ]
        return m
