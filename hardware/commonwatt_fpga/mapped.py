"""The bus of a real board: the accelerator's registers, mapped by Linux's UIO driver."""

import fcntl
import mmap
import os
import time
from pathlib import Path

import numpy as np

from commonwatt.model.errors import ServiceError
from commonwatt.model.units import Ints
from commonwatt_fpga.registers import ADDRESS_BITS, CLOCK_HZ, PAUSE_CYCLES


class MappedBus:
    def __init__(self, device: Path) -> None:
        self.name = str(device)
        try:
            descriptor = os.open(device, os.O_RDWR | os.O_SYNC)
            try:
                # The mapping keeps a copy of the descriptor, and with it the lock.
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._words = memoryview(mmap.mmap(descriptor, 2**ADDRESS_BITS)).cast("I")
            finally:
                os.close(descriptor)
        except BlockingIOError:
            raise ServiceError(f"{device} is in use by another worker: stop that one") from None
        except (OSError, ValueError) as error:
            raise ServiceError(
                f"{device} cannot be mapped ({getattr(error, 'strerror', error)}): give the "
                "accelerator's UIO device as --device, or use --backend rtl without a board"
            ) from None

    # Word by word: a block copy may use accesses of other widths, which the device refuses.

    def read(self, address: int, words: int = 1) -> Ints:
        return np.array([self._words[address // 4 + offset] for offset in range(words)], np.int64)

    def write(self, address: int, words: Ints) -> None:
        for index, word in enumerate(words.tolist(), address // 4):
            self._words[index] = word

    def pause(self) -> None:
        time.sleep(PAUSE_CYCLES / CLOCK_HZ)
