"""`demo --live`: a summer day of half the example village, with every party a process."""

import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import date, datetime
from itertools import chain
from pathlib import Path

from commonwatt.audit.sources import NodeAudit
from commonwatt.inputs.community import Community
from commonwatt.inputs.staging import staged
from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.files.ledger_file import Header, LedgerWriter
from commonwatt.live.rig.demo_log import DemoLog
from commonwatt.live.rig.fast_clock import FastClock
from commonwatt.live.rig.rig import Rig, RigSettings, set_up
from commonwatt.live.rig.village import Cut, write_cut
from commonwatt.model.chain_use import ChainUse
from commonwatt.model.errors import ServiceError
from commonwatt.reports import run_folder, wording
from commonwatt.simulation.run import Run, write_results

_BATTERY = """\
[[batteries]]
member = "house-01"
capacity_kwh = 10
power_kw = 5
"""
_CUT = Cut([f"house-{node:02d}" for node in range(1, 9)], date(2016, 7, 15), devices=_BATTERY)


def find_node() -> str:
    program = next(filter(shutil.which, ("anvil", "ganache")), None)
    if program is None:
        raise ServiceError(
            "--live needs a node, and neither anvil nor ganache is on the PATH: "
            "install one with `npm install -g @foundry-rs/anvil`"
        )
    return program


def run_demo(village: Community, program: str, out: Path, say: Callable[[str], None]) -> Run:
    """All that it starts has ended when it returns or raises, and the keys are gone."""
    with ExitStack() as cleanup:
        results = cleanup.enter_context(staged(out, replaces=run_folder.FILES))
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="commonwatt-")))
        layout = RigSettings(folder / "community.toml", "auction", write_cut(village, _CUT, folder))
        rpc = cleanup.enter_context(start_node(program))
        rig = cleanup.enter_context(set_up(layout, rpc, folder, logs=results))
        set_up_blocks = rig.deployment.node.block().number
        say(f"Deployed a community of {len(rig.members)} households on {program}, at {rpc}.")
        rig.start()
        say(f"Started {rig.broker.name} at {rig.broker.url}, a plant, an operator and the agents.")
        say(f"To watch it in a browser: commonwatt dashboard {rig.deployment_file}\n")
        auditor = NodeAudit(rig.deployment, rig.labels)
        _run_day(rig, auditor, say)
        rig.stop()
        say("")

        audit = auditor.poll()
        assert audit.ledger is not None
        run = Run(audit.ledger.results(range(1)), _use(rig, program, set_up_blocks), audit.verdict)
        _write_ledger(rig, results / run_folder.LEDGER)
        write_results(results, run, rig.scenario.options, {})
    return run


def _run_day(rig: Rig, auditor: NodeAudit, say: Callable[[str], None]) -> None:
    schedule, zone = rig.deployment.terms.schedule, rig.scenario.settings.timezone
    clock = FastClock(rig)
    with closing(DemoLog(rig, auditor)) as demo_log:
        clock.wait()
        for now in chain([rig.deployment.time()], clock.steps_to(schedule.end(0))):
            for line in demo_log.news(now):
                say(f"{wording.moment(datetime.fromtimestamp(now, zone))}  {line}")


def _use(rig: Rig, program: str, set_up_blocks: int) -> ChainUse:
    """A development node mines a block for each transaction."""
    node, first = rig.deployment.node, rig.deployment.first_block
    gas = [
        int(node.request("eth_getBlockByNumber", hex(number), False)["gasUsed"], 16)
        for number in range(first, node.block().number + 1)
    ]
    set_up, later = gas[: set_up_blocks + 1 - first], gas[set_up_blocks + 1 - first :]
    return ChainUse(program, sum(set_up), sum(later), max(gas), rig.deployment.address)


def _write_ledger(rig: Rig, path: Path) -> None:
    deployment, head = rig.deployment, rig.deployment.node.block()
    header = Header(
        chain_id=deployment.node.chain_id, address=deployment.address, labels=rig.labels
    )
    with path.open("wb") as file:
        writer = LedgerWriter(file, header)
        for record in deployment.records(deployment.first_block, head.number):
            writer.write(record)
        writer.write(deployment.closing(head, [0]))
        writer.finish()
