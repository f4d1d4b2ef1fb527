"""The accelerator's size, registers and words, shared by the logic and the driver.

docs/explanation/fpga.md has the bits of each word. Addresses are in bytes.
"""

from enum import IntEnum

MAX_BUYERS = 128
MAX_LOTS = 4000
SMALL_RUNS = 250
"""The runs of lots that a small core holds. The last core is large, and holds one for every lot."""

CLOCK_HZ = 100_000_000
ADDRESS_BITS = 20
QUEUE_WORDS = 1024
PAUSE_CYCLES = 500
"""How long the driver waits when it has nothing to write or to read."""
MAX_CORES = 31
ZYBO_CORES = 17
"""As many as fit a Zybo Z7-10."""

MAGIC = int.from_bytes(b"CWAU", "big")
MAP_VERSION = 2


class Device:
    # These two stay where they are in every version, so that a driver can tell which it has.
    MAGIC = 0x00
    VERSION = 0x04

    CORES = 0x08
    MAX_BUYERS = 0x0C
    MAX_LOTS = 0x10
    QUEUED = 0x14
    WAITING = 0x18
    RESET = 0x1C
    # Each queue answers at `QUEUE_WORDS` addresses, so that a block can be copied to or from it.
    COMMANDS = 0x1000
    RESULTS = 0x2000


class Command(IntEnum):
    """The kind of a word for the cores, in its bits from `COMMAND_SHIFT` up."""

    LEVEL = 0
    JOB = 1
    CONCESSION = 2
    RUN = 3
    PACE = 4
    BUYER = 5
    START = 6


class Result(IntEnum):
    """The kind of a word from the cores, in its bits from `RESULT_SHIFT` up."""

    UNSOLD = 0
    HELD = 1
    BID = 2
    STATUS = 3


COMMAND_SHIFT, RESULT_SHIFT = 29, 30


def most_cycles(buyers: int, lots: int, rounds: int) -> int:
    """No job of this size takes a core longer, from its first command to its last result.

    In a round the allocation takes at most a cycle for each lot and each buyer, and the ranking
    seven for each buyer. Filling the pipelines takes under 60. The curve takes a word on the bus
    for each round, and a lot or a buyer up to three, at two cycles each. And the driver may be in a
    pause.
    """
    return rounds * (8 * buyers + lots + 62) + 6 * (buyers + lots) + 2 * PAUSE_CYCLES
