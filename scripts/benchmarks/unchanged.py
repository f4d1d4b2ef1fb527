"""Whether runs give the bills of an earlier commit, and how their CPU time compares.

`scripts/benchmark unchanged [COMMIT]`. The default is the last release. The two run at the same
time on one core, since a machine's speed drifts by more than they differ.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

from commonwatt.model.registry import MARKETS
from scripts.cases.street import DEVICES, FEEDER, write_street

RELEASE = "c8f7c46"
ROOT = Path(__file__).resolve().parents[2]

_STREETS = {
    "no devices": ("", 30),
    "devices": (DEVICES, 7),
    "devices and a feeder": (DEVICES + FEEDER, 2),
}
# The least of several runs, of which the first loads the kernels.
_PROGRAM = """
import logging, sys, time, commonwatt
logging.disable(logging.WARNING)
seconds = []
for _ in range(int(sys.argv[4])):
    started = time.process_time()
    commonwatt.run_market(sys.argv[1], sys.argv[2], market=sys.argv[3], chain="none", seed=3)
    seconds.append(time.process_time() - started)
print(min(seconds))
"""


def run(tree: Path, community: Path, market: str, times: int) -> tuple[list[bytes], float]:
    """The tables of bills and trades, and the CPU seconds."""
    out, environment = (
        Path(tempfile.mkdtemp(dir=community.parent)),
        {**os.environ, "PYTHONPATH": str(tree / "offchain")},
    )
    command = [sys.executable, "-c", _PROGRAM, str(community), str(out), market, str(times)]
    seconds = float(subprocess.check_output(command, env=environment))
    return [(out / name).read_bytes() for name in ("bills.csv", "trades.csv")], seconds


def main(commit: str = RELEASE) -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as threads:
        archive = subprocess.check_output(["git", "archive", commit, "offchain"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        differ, then_seconds, now_seconds = 0, 0.0, 0.0
        for (name, (tables, days)), market in product(_STREETS.items(), MARKETS):
            community = write_street(Path(scratch, name), tables, hours=24 * days)
            # The first pass compiles, so that in the second the two run side by side.
            for times in (1, 4):
                (then, before), (now, after) = threads.map(
                    partial(run, community=community, market=market, times=times),
                    (Path(scratch), ROOT),
                )
            verdict = "the same bills" if now == then else "OTHER BILLS"
            print(f"{name}, {market}: {verdict}, {after:.2f} s against {before:.2f} s", flush=True)
            differ, then_seconds, now_seconds = (
                differ + (now != then),
                then_seconds + before,
                now_seconds + after,
            )
    print(f"{differ} cases differ; {now_seconds / then_seconds:.2f} times the CPU time of {commit}")


if __name__ == "__main__":
    main(*sys.argv[1:])
