"""The accelerator's size and register map, shared by the logic and the driver.

Addresses are in bytes. Window 0 describes the device; window `n + 1` is core `n`.
"""

MAX_BUYERS = 128
MAX_LOTS = 2048

CLOCK_HZ = 100_000_000
ADDRESS_BITS = 20
WINDOW_BITS = 15
MAX_CORES = 2 ** (ADDRESS_BITS - WINDOW_BITS) - 1
ZYBO_CORES = 13
"""As many as fit a Zybo Z7-10."""

MAGIC = int.from_bytes(b"CWAU", "big")
MAP_VERSION = 1


class Device:
    MAGIC = 0x00
    VERSION = 0x04
    CORES = 0x08
    MAX_BUYERS = 0x0C
    MAX_LOTS = 0x10
    BUSY = 0x14


class Core:
    START = 0x0000
    STATUS = 0x0004
    CYCLES = 0x0008
    AGGRESSIVENESS = 0x0400
    BUYER_ORDERS = 0x0800
    BUYER_PACES = 0x0C00
    BIDS = 0x1000
    LOT_ORDERS = 0x2000
    LOT_STATES = 0x4000


def window(core: int) -> int:
    return (core + 1) << WINDOW_BITS


def most_cycles(buyers: int, lots: int, rounds: int) -> int:
    """No job of this size keeps a core busy for longer.

    A round passes over the buyers once to raise bids and seven times to rank them, and over the
    lots once, pausing for each buyer served. Filling the pipelines takes under 80 cycles.
    """
    return rounds * (8 * buyers + lots + min(buyers, lots) + 80)
