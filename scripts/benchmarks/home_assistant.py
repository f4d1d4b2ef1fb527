"""An agent with a battery and a thermostat, as the real Home Assistant core finds it.

Home Assistant needs Python 3.13, which uv finds or fetches. It exits with 1 if an entity is
missing, has no value, or stays available after the agent is killed.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

from commonwatt.inputs.load import load_community
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.live.rig.fast_clock import FastClock
from commonwatt.live.rig.rig import RigSettings, set_up
from commonwatt.live.runtime.signals import stopped_by_signals
from commonwatt.model.timeline import DAY_SECONDS
from scripts.benchmarks._peers import ROOT, peer_python
from scripts.cases.street import write_street

_DEVICES = """
batteries = [{ member = "ana", capacity_kwh = 4, power_kw = 2 }]
thermostats = [{ member = "ana", mode = "heat", power_kw = 3 }]
thermal = { weather = "weather.csv" }
"""
_ENTITIES = 7
_PATIENCE_LINES = 120


def _await(lines: Iterable[str], is_right: Callable[[str], bool]) -> None:
    states: dict[str, str] = {}
    for line in islice(lines, _PATIENCE_LINES):
        states = json.loads(line)
        if len(states) >= _ENTITIES and all(map(is_right, states.values())):
            print(*(f"  {name}: {state}" for name, state in sorted(states.items())), sep="\n")
            return
    raise SystemExit(f"Home Assistant shows {states}")


def main() -> None:
    python = peer_python("home_assistant", "3.13")
    with stopped_by_signals(), tempfile.TemporaryDirectory() as scratch, start_node("anvil") as rpc:
        folder = Path(scratch)
        path = write_street(folder)
        path.write_text(_DEVICES + path.read_text())
        genesis = load_community(path).timeline.start + DAY_SECONDS
        with set_up(RigSettings(path, "pool", genesis), rpc, folder, folder) as rig:
            rig.agents = rig.agents[:1]
            rig.start()
            FastClock(rig).run_to(genesis)
            script = ROOT / "scripts/peer/home_assistant.py"
            command = [str(python), str(script), str(rig.broker.port), scratch]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as core:
                try:
                    assert core.stdout
                    print("While the agent runs:")
                    _await(core.stdout, lambda state: state not in ("unknown", "unavailable"))
                    rig.agents[0].kill()
                    print("Once it is killed:")
                    _await(core.stdout, lambda state: state == "unavailable")
                finally:
                    core.kill()


if __name__ == "__main__":
    main()
