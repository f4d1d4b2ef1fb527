"""The words that the parts of the design store and exchange. Fields run from bit 0 upwards."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data, memory, stream, wiring

from commonwatt.markets.auction.rules import MAX_ROUNDS, TOP_TICK
from commonwatt_fpga.registers import COMMAND_SHIFT, MAX_BUYERS, MAX_LOTS, RESULT_SHIFT, Command

TICK = range(TOP_TICK + 1)
PLACE = range(MAX_BUYERS)
LOT_COUNT = range(MAX_LOTS + 2)
"""A need may be one more than the whole book."""
ROUND_COUNT = range(MAX_ROUNDS + 1)
AGGRESSIVENESS = range(1024 + 1)
PACE = range(2**23)
JOB_NUMBER = 20

# What the host writes.
LEVEL = data.StructLayout({"level": 16, "round": ROUND_COUNT})
JOB = data.StructLayout({"rounds": ROUND_COUNT, "large": 1, "number": JOB_NUMBER})
ORDER = data.StructLayout({"limit": TICK, "lots": LOT_COUNT})
_ARGUMENT = data.UnionLayout({"level": LEVEL, "job": JOB, "order": ORDER, "bits": COMMAND_SHIFT})
COMMAND = data.StructLayout({"argument": _ARGUMENT, "kind": 32 - COMMAND_SHIFT})

# What the host reads.
STATUS = data.StructLayout(
    {"rounds_used": ROUND_COUNT, "at_rest": 1, "outgrown": 1, "number": JOB_NUMBER}
)
RESULT = data.StructLayout({"value": RESULT_SHIFT, "kind": 32 - RESULT_SHIFT})

# What circles in a core. A word with `end` set closes a sequence, and its other fields are void.
RUN = data.StructLayout(
    {"limit": TICK, "concession": TICK, "ask": TICK, "lots": LOT_COUNT, "end": 1}
)
BID = data.StructLayout({"bid": TICK, "place": PLACE, "need": LOT_COUNT, "end": 1})
ALLOCATED_RUN = data.StructLayout({**RUN.members, "held": 1})
ALLOCATED_BID = data.StructLayout({"bid": TICK, "place": PLACE, "end": 1, "short": 1})


def flow(shape: object) -> wiring.Signature:
    """A stream that cannot be held up."""
    return wiring.Signature({"payload": wiring.Out(shape), "valid": wiring.Out(1)})


def is_command(commands: wiring.PureInterface, kind: Command) -> Value:
    return commands.valid & (commands.payload.kind == kind)


def below(one: Value, other: Value) -> Value:
    """`one < other` as a subtraction's borrow, which synthesis puts on the fast carry chain."""
    return (one - other)[-1]


def outranks(one: data.View, other: data.View) -> Value:
    """The higher bid comes first, and of two equal ones the earlier buyer's."""
    return below(Cat(one.place, other.bid), Cat(other.place, one.bid))


def ram(shape: object, depth: int, style: str) -> memory.Memory:
    """No word is used that was read while it was written, so the tools need not mind that case."""
    attributes = {"ram_style": style, "no_rw_check": 1}
    return memory.Memory(shape=shape, depth=depth, init=[], attrs=attributes)


def next_stage(m: Module, stage: data.View, name: str) -> data.View:
    """A pipeline register. Later assignments override its fields; synthesis drops unused ones."""
    following = Signal(stage.shape(), name=name)
    m.d.sync += following.eq(stage)
    return following


def registered(m: Module, source: wiring.PureInterface, name: str) -> stream.Interface:
    """The same stream, a register later. A block memory's output is too slow to compute with."""
    out = stream.Signature(source.payload.shape()).create(path=(name,))
    m.d.comb += source.ready.eq(out.ready | ~out.valid)
    with m.If(source.ready):
        m.d.sync += [out.payload.eq(source.payload), out.valid.eq(source.valid)]
    return out
