"""`python -m commonwatt_fpga DIR` exports the design."""

import argparse
from pathlib import Path

from commonwatt_fpga.registers import MAX_CORES, ZYBO_CORES


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m commonwatt_fpga",
        description="Write the auction accelerator's Verilog, and the files for a Zybo Z7-10.",
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--cores", type=int, default=ZYBO_CORES, help="default: %(default)s")
    options = parser.parse_args(arguments)
    if not 1 <= options.cores <= MAX_CORES:
        parser.exit(2, f"error: --cores is {options.cores}: choose from 1 to {MAX_CORES}\n")
    try:
        from commonwatt_fpga.export import export

        print(*export(options.folder, options.cores), sep="\n")
    except ModuleNotFoundError:
        parser.exit(2, "error: this needs the extra 'fpga': run pip install '.[fpga]'\n")
    except OSError as error:
        parser.exit(2, f"error: {error.filename}: {error.strerror}\n")


if __name__ == "__main__":
    main()
