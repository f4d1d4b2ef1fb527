"""The buyers: each one that is still short raises its bid. One buyer a cycle."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from commonwatt.markets.auction.rules import PACE_SHIFT
from commonwatt_fpga.logic import layouts
from commonwatt_fpga.logic.layouts import flow, is_command, next_stage, ram
from commonwatt_fpga.registers import MAX_BUYERS, Command

_TURN = data.StructLayout(
    {
        "valid": 1,
        "end": 1,
        "place": layouts.PLACE,
        "bid": layouts.TICK,
        "raising": 1,
        "order": layouts.ORDER,
        "pace": layouts.PACE,
        "raises": layouts.ROUND_COUNT,
    }
)


class Bidders(wiring.Component):
    """Buyers come from the host for the first round, and from the allocation for the others."""

    def __init__(self) -> None:
        super().__init__(
            {
                "commands": In(flow(layouts.COMMAND)),
                "allocated": In(flow(layouts.ALLOCATED_BID)),
                "first_round": In(1),
                "aggressiveness": In(layouts.AGGRESSIVENESS),
                "bids": Out(flow(layouts.BID)),
                "moved": Out(1),
            }
        )
        self._orders = ram(layouts.ORDER, MAX_BUYERS, "block")
        self._paces = ram(layouts.PACE, MAX_BUYERS, "block")
        self._raises = ram(layouts.ROUND_COUNT, MAX_BUYERS, "distributed")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.orders, m.submodules.paces = self._orders, self._paces
        m.submodules.raises = self._raises
        turn, allocated = Signal(_TURN), self.allocated.payload
        m.d.comb += turn.eq(self._load(m))
        with m.If(~self.first_round):
            m.d.comb += [turn.valid.eq(self.allocated.valid), turn.end.eq(allocated.end)]
            m.d.comb += [turn.place.eq(allocated.place), turn.bid.eq(allocated.bid)]
            m.d.comb += turn.raising.eq(self.allocated.valid & allocated.short)
        raised = self._raise(m, self._fetch(m, turn))
        m.d.comb += [
            self.bids.payload.bid.eq(raised.bid),
            self.bids.payload.place.eq(raised.place),
            self.bids.payload.need.eq(raised.order.lots),
            self.bids.payload.end.eq(raised.end),
            self.bids.valid.eq(raised.valid),
            self.moved.eq(raised.raising),
        ]
        return m

    def _load(self, m: Module) -> data.View:
        """Store each buyer's order and pace. Returns its first turn, with a bid of 0."""
        place, loaded = Signal(layouts.PLACE), Signal(_TURN)
        for table, kind in ((self._orders, Command.BUYER), (self._paces, Command.PACE)):
            port = table.write_port()
            m.d.comb += [port.addr.eq(place), port.data.eq(self.commands.payload)]
            m.d.comb += port.en.eq(is_command(self.commands, kind))
        buyer, start = (is_command(self.commands, kind) for kind in (Command.BUYER, Command.START))
        m.d.sync += [loaded.valid.eq(buyer | start), loaded.end.eq(start)]
        m.d.sync += [loaded.place.eq(place), loaded.raising.eq(buyer)]
        with m.If(buyer):
            m.d.sync += place.eq(place + 1)
        with m.If(start):
            m.d.sync += place.eq(0)
        return loaded

    def _fetch(self, m: Module, turn: data.View) -> data.View:
        """Look the buyer up, and count the raise that it is about to make."""
        order, pace, raises = (t.read_port() for t in (self._orders, self._paces, self._raises))
        m.d.comb += [port.addr.eq(turn.place) for port in (order, pace, raises)]
        fetched = next_stage(m, next_stage(m, turn, "addressed"), "fetched")
        m.d.sync += [fetched.order.eq(order.data), fetched.pace.eq(pace.data)]
        # The first round ignores what the last job left, so nothing has to be cleared.
        m.d.sync += fetched.raises.eq(Mux(self.first_round, 1, raises.data + 1))
        # A buyer at its limit counts too, which is harmless: it never raises again.
        count = self._raises.write_port()
        m.d.comb += [count.addr.eq(fetched.place), count.data.eq(fetched.raises)]
        m.d.comb += count.en.eq(fetched.raising)
        return fetched

    def _raise(self, m: Module, turn: data.View) -> data.View:
        """bid = min(limit, bid + max(1, raises × aggressiveness × pace >> PACE_SHIFT))."""
        urged, urge = next_stage(m, turn, "urged"), Signal(18)
        m.d.sync += urge.eq(turn.raises * self.aggressiveness)
        m.d.sync += urged.raising.eq(turn.raising & (turn.bid != turn.order.limit))

        # Split at the binary point, each half of the product fits one multiplier.
        multiplied, whole, fraction = next_stage(m, urged, "multiplied"), Signal(27), Signal(18)
        m.d.sync += whole.eq(urge * urged.pace[PACE_SHIFT:])
        m.d.sync += fraction.eq(urge * urged.pace[:PACE_SHIFT] >> PACE_SHIFT)

        summed, increment = next_stage(m, multiplied, "summed"), Signal(28)
        m.d.sync += increment.eq(whole + fraction)

        added, wanted = next_stage(m, summed, "added"), Signal(17)
        at_least_one = increment[:16] | (increment[:16] == 0)
        m.d.sync += wanted.eq(summed.bid + at_least_one)
        with m.If(increment[16:].any()):
            m.d.sync += wanted[16].eq(1)

        raised, limit = next_stage(m, added, "raised"), added.order.limit
        with m.If(added.raising):
            m.d.sync += raised.bid.eq(Mux(wanted > limit, limit, wanted))
        return raised
