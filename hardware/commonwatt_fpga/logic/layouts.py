"""The words that the parts of a core store and exchange. Fields run from bit 0 upwards."""

from amaranth.hdl import Module, Signal
from amaranth.lib import data, memory, wiring

from commonwatt.markets.auction.rules import MAX_ROUNDS, TOP_TICK
from commonwatt_fpga.registers import MAX_BUYERS, MAX_LOTS, WINDOW_BITS

TICK = range(TOP_TICK + 1)
PLACE = range(MAX_BUYERS)
BUYER_COUNT = range(MAX_BUYERS + 1)
LOT_COUNT = range(MAX_LOTS + 1)
ROUND_COUNT = range(MAX_ROUNDS + 1)
AGGRESSIVENESS = range(1024 + 1)
PACE = range(2**23)

START = data.StructLayout({"rounds": ROUND_COUNT, "buyers": BUYER_COUNT, "lots": LOT_COUNT})
STATUS = data.StructLayout({"rounds_used": ROUND_COUNT, "at_rest": 1, "busy": 1})
BUYER_ORDER = data.StructLayout({"limit": TICK, "need": LOT_COUNT})
BUYER_STATE = data.StructLayout({"bid": TICK, "raises": ROUND_COUNT})
LOT_ORDER = data.StructLayout({"limit": TICK, "concession": TICK})
LOT_STATE = data.StructLayout({"ask": TICK, "holder": PLACE, "held": 1})
BID = data.StructLayout({"bid": TICK, "place": PLACE, "need": LOT_COUNT})

FIRST_SHORT = data.StructLayout({"exists": 1, "bid": TICK, "place": PLACE})
"""The best bidder that an allocation left short. Everyone ranked below it is short too."""

REQUEST = data.StructLayout({"valid": 1, "write": 1, "word": WINDOW_BITS - 2, "data": 32})
RESPONSE = data.StructLayout({"valid": 1, "refused": 1, "data": 32})
"""All zeros unless valid, so that the cores' responses can be ORed."""

SWEEP = wiring.Signature(
    {
        "start": wiring.Out(1),
        "first_round": wiring.Out(1),
        "moved": wiring.In(1),
        "done": wiring.In(1),
    }
)
"""One pass over the buyers or the lots. `moved` pulses for each that changes its offer."""


def ram(shape: object, depth: int, style: str) -> memory.Memory:
    """No word is ever read while it is written, so the tools need add no logic for that case."""
    attributes = {"ram_style": style, "no_rw_check": 1}
    return memory.Memory(shape=shape, depth=depth, init=[], attrs=attributes)


def next_stage(m: Module, stage: data.View, name: str) -> data.View:
    """A pipeline register. Later assignments override its fields; synthesis drops unused ones."""
    following = Signal(stage.shape(), name=name)
    m.d.sync += following.eq(stage)
    return following
