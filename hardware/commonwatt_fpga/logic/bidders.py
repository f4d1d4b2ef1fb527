"""The buyers: each one that is still short raises its bid. One buyer a cycle."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from commonwatt.markets.auction.rules import PACE_SHIFT
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.layouts import next_stage, ram
from commonwatt_fpga.registers import MAX_BUYERS

_TURN = data.StructLayout(
    {
        "valid": 1,
        "end": 1,
        "place": layouts.PLACE,
        "order": layouts.BUYER_ORDER,
        "pace": layouts.PACE,
        "state": layouts.BUYER_STATE,
        "raising": 1,
    }
)


class Bidders(wiring.Component):
    def __init__(self) -> None:
        super().__init__(
            {
                "sweep": In(layouts.SWEEP),
                "buyers": In(layouts.BUYER_COUNT),
                "aggressiveness": In(layouts.AGGRESSIVENESS),
                "first_short": In(layouts.FIRST_SHORT),
                "bids": Out(stream.Signature(layouts.BID, always_ready=True)),
                # Between sweeps the host has the memories. A read takes two cycles.
                "host_place": In(layouts.PLACE),
                "host_data": In(32),
                "write_order": In(1),
                "write_pace": In(1),
                "host_bid": Out(layouts.TICK),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.states = states = ram(layouts.BUYER_STATE, MAX_BUYERS, "distributed")
        raised = self._raise(m, self._decide(m, self._fetch(m, states.read_port())))
        store = states.write_port()
        m.d.comb += [
            store.addr.eq(raised.place),
            store.data.eq(raised.state),
            store.en.eq(raised.valid),
            self.bids.payload.bid.eq(raised.state.bid),
            self.bids.payload.place.eq(raised.place),
            self.bids.payload.need.eq(raised.order.need),
            self.bids.valid.eq(raised.valid),
            self.sweep.moved.eq(raised.valid & raised.raising),
            self.sweep.done.eq(raised.end),
        ]
        return m

    def _fetch(self, m: Module, state: wiring.PureInterface) -> data.View:
        m.submodules.orders = orders = ram(layouts.BUYER_ORDER, MAX_BUYERS, "distributed")
        m.submodules.paces = paces = ram(layouts.PACE, MAX_BUYERS, "distributed")
        for table, write in ((orders, self.write_order), (paces, self.write_pace)):
            port = table.write_port()
            m.d.comb += [port.addr.eq(self.host_place), port.data.eq(self.host_data)]
            m.d.comb += port.en.eq(write)

        running, place = Signal(), Signal(layouts.BUYER_COUNT)
        at_end = place == self.buyers
        m.d.sync += running.eq(self.sweep.start | running & ~at_end)
        m.d.sync += place.eq(Mux(running, place + 1, 0))
        order, pace = orders.read_port(), paces.read_port()
        m.d.comb += [order.addr.eq(place), pace.addr.eq(place)]
        m.d.comb += state.addr.eq(Mux(running, place, self.host_place))

        addressed = Signal(_TURN)
        m.d.sync += [
            addressed.valid.eq(running & ~at_end),
            addressed.end.eq(running & at_end),
            addressed.place.eq(place),
        ]
        fetched = next_stage(m, addressed, "fetched")
        m.d.sync += [fetched.order.eq(order.data), fetched.pace.eq(pace.data)]
        # The first round ignores what the last job left, so nothing has to be cleared.
        m.d.sync += fetched.state.eq(Mux(self.sweep.first_round, 0, state.data))
        m.d.comb += self.host_bid.eq(fetched.state.bid)
        return fetched

    def _decide(self, m: Module, turn: data.View) -> data.View:
        rival = self.first_short
        ranks_no_higher = Cat(~turn.place, turn.state.bid) <= Cat(~rival.place, rival.bid)
        short = self.sweep.first_round | rival.exists & ranks_no_higher
        decided = next_stage(m, turn, "decided")
        m.d.sync += decided.raising.eq(short & (turn.state.bid != turn.order.limit))
        counted = next_stage(m, decided, "counted")
        m.d.sync += counted.state.raises.eq(decided.state.raises + decided.raising)
        return counted

    def _raise(self, m: Module, turn: data.View) -> data.View:
        """bid = min(limit, bid + max(1, raises × aggressiveness × pace >> PACE_SHIFT))."""
        urged, urge = next_stage(m, turn, "urged"), Signal(18)
        m.d.sync += urge.eq(turn.state.raises * self.aggressiveness)

        # Split at the binary point, each half of the product fits one multiplier.
        multiplied, whole, fraction = next_stage(m, urged, "multiplied"), Signal(27), Signal(18)
        m.d.sync += whole.eq(urge * urged.pace[PACE_SHIFT:])
        m.d.sync += fraction.eq(urge * urged.pace[:PACE_SHIFT] >> PACE_SHIFT)

        summed, increment = next_stage(m, multiplied, "summed"), Signal(28)
        m.d.sync += increment.eq(whole + fraction)

        added, wanted = next_stage(m, summed, "added"), Signal(17)
        at_least_one = increment[:16] | (increment[:16] == 0)
        m.d.sync += wanted.eq(summed.state.bid + at_least_one)
        with m.If(increment[16:].any()):
            m.d.sync += wanted[16].eq(1)

        raised, limit = next_stage(m, added, "raised"), added.order.limit
        with m.If(added.raising):
            m.d.sync += raised.state.bid.eq(Mux(wanted > limit, limit, wanted))
        return raised
