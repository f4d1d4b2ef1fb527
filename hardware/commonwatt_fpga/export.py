"""Write the design as Verilog, with the board's files."""

import re
from importlib.resources import files
from pathlib import Path

from amaranth.back import verilog
from amaranth.lib import wiring

from commonwatt_fpga.logic.accelerator import LARGE_CORE_MODULE, SMALL_CORE_MODULE, Accelerator
from commonwatt_fpga.logic.core import AuctionCore
from commonwatt_fpga.registers import MAX_LOTS, SMALL_RUNS

TOP_MODULE = "zybo_z7_top"
ACCELERATOR_MODULE = "commonwatt_accelerator"

_MEMORY_CONTENTS = re.compile(r" *initial begin\n( *\w+\[\d+\] = .*\n)+ *end\n")


def export(folder: Path, cores: int) -> list[Path]:
    """Returns the files written."""
    texts = {
        f"{LARGE_CORE_MODULE}.v": _verilog(AuctionCore(MAX_LOTS), LARGE_CORE_MODULE),
        f"{SMALL_CORE_MODULE}.v": _verilog(AuctionCore(SMALL_RUNS), SMALL_CORE_MODULE),
        f"{ACCELERATOR_MODULE}.v": _verilog(Accelerator(cores), ACCELERATOR_MODULE),
        **{file.name: file.read_text() for file in (files(__package__) / "zybo").iterdir()},
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return sorted(folder / name for name in texts)


def _verilog(component: wiring.Component, name: str) -> str:
    text = verilog.convert(component, name=name, emit_src=False, strip_internal_attrs=True)
    # Amaranth zeroes every memory. The design does not rely on that, and a simulation that starts
    # from random contents shows it.
    return _MEMORY_CONTENTS.sub("", text)
