"""The lots: an unheld one lowers its ask, then each goes to the best bidder still short.

One lot a cycle, with a pause whenever a buyer is served and the next is fetched.
"""

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt.markets.auction.rules import TOP_TICK
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.layouts import next_stage, ram
from commonwatt_fpga.registers import MAX_LOTS

_TURN = data.StructLayout(
    {
        "valid": 1,
        "end": 1,
        "lot": range(MAX_LOTS),
        "order": layouts.LOT_ORDER,
        "state": layouts.LOT_STATE,
        "lowering": 1,
    }
)


class Book(wiring.Component):
    def __init__(self) -> None:
        super().__init__(
            {
                "sweep": In(layouts.SWEEP),
                "lots": In(layouts.LOT_COUNT),
                "ranked": In(stream.Signature(layouts.BID)),
                "drained": In(1),
                "first_short": Out(layouts.FIRST_SHORT),
                # Between sweeps the host has the memories. A read takes two cycles.
                "host_lot": In(range(MAX_LOTS)),
                "host_data": In(32),
                "write_order": In(1),
                "host_state": Out(layouts.LOT_STATE),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.orders = orders = ram(layouts.LOT_ORDER, MAX_LOTS, "block")
        m.submodules.states = states = ram(layouts.LOT_STATE, MAX_LOTS, "block")
        load, order, state = orders.write_port(), orders.read_port(), states.read_port()
        m.d.comb += [load.addr.eq(self.host_lot), load.data.eq(self.host_data)]
        m.d.comb += load.en.eq(self.write_order)

        sweeping, advance = Signal(), Signal()
        counting, lot = Signal(), Signal(layouts.LOT_COUNT)
        m.d.comb += [
            advance.eq(self.first_short.exists | self.drained | ~sweeping),
            order.en.eq(advance),
            state.en.eq(advance),
            order.addr.eq(lot),
            state.addr.eq(Mux(sweeping, lot, self.host_lot)),
        ]
        store = states.write_port()
        m.d.sync += [store.en.eq(0), self.sweep.moved.eq(0), self.sweep.done.eq(0)]
        with m.If(advance):
            addressed, at_end = Signal(_TURN), lot == self.lots
            m.d.sync += [lot.eq(lot + 1), counting.eq(counting & ~at_end), addressed.lot.eq(lot)]
            m.d.sync += [
                addressed.valid.eq(counting & ~at_end),
                addressed.end.eq(counting & at_end),
            ]
            priced = self._lower(m, self._fetch(m, addressed, order.data, state.data))
            m.d.sync += self.sweep.moved.eq(priced.valid & priced.lowering)
            m.d.sync += self.sweep.done.eq(priced.end)
            m.d.sync += store.en.eq(priced.valid)
            with m.If(priced.end):
                m.d.sync += sweeping.eq(0)
        self._allocate(m, priced, store)

        with m.If(self.sweep.start):
            m.d.sync += [sweeping.eq(1), counting.eq(1), lot.eq(0), self.first_short.exists.eq(0)]
        m.d.sync += self.host_state.eq(state.data)
        return m

    def _fetch(self, m: Module, turn: data.View, order: data.View, state: data.View) -> data.View:
        fetched = next_stage(m, turn, "fetched")
        m.d.sync += [fetched.order.eq(order), fetched.state.eq(state)]
        # The first round ignores what the last job left, so nothing has to be cleared.
        with m.If(self.sweep.first_round):
            m.d.sync += [fetched.state.ask.eq(TOP_TICK), fetched.state.held.eq(0)]
        return fetched

    def _lower(self, m: Module, turn: data.View) -> data.View:
        """ask = max(limit, ask − concession), unless the lot is held."""
        stepped, cheaper = next_stage(m, turn, "stepped"), Signal(signed(17))
        m.d.sync += cheaper.eq(turn.state.ask - turn.order.concession)
        m.d.sync += stepped.lowering.eq(~turn.state.held & (turn.state.ask != turn.order.limit))
        priced, limit = next_stage(m, stepped, "priced"), stepped.order.limit
        with m.If(stepped.lowering):
            m.d.sync += priced.state.ask.eq(Mux(cheaper < limit, limit, cheaper))
        return priced

    def _allocate(self, m: Module, turn: data.View, store: wiring.PureInterface) -> None:
        best, short = self.first_short, Signal(layouts.LOT_COUNT)
        held = best.exists & turn.valid & (best.bid >= turn.state.ask)
        m.d.sync += [
            store.addr.eq(turn.lot),
            store.data.ask.eq(turn.state.ask),
            store.data.holder.eq(best.place),
            store.data.held.eq(held),
        ]
        m.d.comb += self.ranked.ready.eq(~best.exists)
        with m.If(~best.exists):
            following = self.ranked.payload
            m.d.sync += [best.bid.eq(following.bid), best.place.eq(following.place)]
            m.d.sync += [short.eq(following.need), best.exists.eq(self.ranked.valid)]
        with m.Elif(held):
            m.d.sync += [short.eq(short - 1), best.exists.eq(short != 1)]
