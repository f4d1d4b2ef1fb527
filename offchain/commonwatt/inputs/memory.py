"""Giving back the memory that reading took."""

import ctypes
import sys

import pyarrow as pa


def release_memory() -> None:
    """Files are read on other threads, whose freed memory the allocators keep but never use again:
    for a year of 100 members, 600 MB that would add to all that a run needs afterwards."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
