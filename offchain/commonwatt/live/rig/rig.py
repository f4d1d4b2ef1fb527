"""Deploys a community with fresh keys, and runs its broker, plant, operator and agents."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from commonwatt.admin.deploying import DemoClock, deploy_community, describe, save
from commonwatt.admin.specification import Specification, specify
from commonwatt.inputs.load import load_community
from commonwatt.inputs.settings.deployment import MemberAddresses
from commonwatt.ledger.chain.dev_nodes import fund
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.files.keystore import write_keystore
from commonwatt.live.agent.daemon import role_of
from commonwatt.live.agent.history import keep_history, keep_outdoor
from commonwatt.live.rig.brokers import LocalBroker
from commonwatt.live.rig.households import household_text
from commonwatt.live.rig.processes import Daemon, stop_all
from commonwatt.live.runtime.services import Pace, open_journal
from commonwatt.live.runtime.timing import plan_from
from commonwatt.model.choices import MarketName
from commonwatt.model.timeline import STAGE_SECONDS
from commonwatt.simulation.context import RunContext
from commonwatt.simulation.scenario import Options, make_scenario

STILL = Fraction(1, 1000)
"""The rate of a clock that hardly moves unless `FastClock` moves it."""

_ANY_PORT = "127.0.0.1:0"
_RIG_PACE = Pace(poll_seconds=0.1, patience_seconds=60)


@dataclass(frozen=True)
class RigSettings:
    community: Path
    """Its community.toml."""
    market: MarketName
    genesis: int
    """When period 0 starts. The readings before it are the households' history."""
    rate: Fraction = STILL
    lead_seconds: int = 0
    """How long the clock has to go, at first, until period 0 is planned."""
    pace: Pace = _RIG_PACE
    terms: Mapping[str, int] = field(default_factory=dict)
    """Changes to the usual ones."""


class Rig:
    """Nothing runs until it is started. `folder` holds keys, and `logs` no secret."""

    def __init__(self, layout: RigSettings, rpc: str, folder: Path, logs: Path) -> None:
        self.layout, self.folder, self._logs = layout, folder, logs
        self.scenario = make_scenario(load_community(layout.community), Options(layout.market))
        self.members = self.scenario.roster.members
        context = RunContext(self.scenario)
        self._devices = context.devices.values()
        is_limited = bool(self.scenario.settings.grid) or context.rules.envelopes != "off"
        self._curtails = (self.scenario.has_inverter & is_limited).tolist()
        self.deployment_file = folder / "deployment.json"
        self.broker = LocalBroker(folder, logs / "broker.log")
        self._passphrase = secrets.token_hex()
        self.passphrase_file = folder / "passphrase"
        self.passphrase_file.touch(0o600)
        self.passphrase_file.write_text(self._passphrase)

        node, operator = Node.at(rpc), self._new_key(folder / "key.json")
        spec = self._spec(node)
        first = plan_from(spec.terms.schedule, 0) - layout.lead_seconds
        self.deployment = deploy_community(
            node, operator, spec, DemoClock(node.block().time, first, layout.rate)
        )
        save(self.deployment_file, describe(self.deployment, spec, rpc))
        self.labels = spec.labels

        self.plant = self._central("plant")
        self.operator = self._central("operator", "--patience", layout.pace.patience_seconds)
        self.agents = [self._agent(number) for number in range(len(self.members))]

    @property
    def daemons(self) -> list[Daemon]:
        return [self.plant, self.operator, *self.agents]

    def start(self) -> None:
        for child in (self.broker, *self.daemons):
            child.start()

    def stop(self) -> None:
        try:
            stop_all(self.daemons)
        finally:
            stop_all([self.broker])

    def household(self, number: int) -> Path:
        return self.folder / f"home-{number}" / "household.toml"

    def _spec(self, node: Node) -> Specification:
        addresses = {}
        for number, member in enumerate(self.members):
            home = self.household(number).parent
            home.mkdir()
            own, meter = (self._new_key(home / name) for name in ("key.json", "meter.json"))
            # An agent would ask for it, but sixteen at once would race for the node's nonce.
            fund(node, own.address)
            addresses[member] = MemberAddresses(member=own.address, meter=meter.address)
        spec = specify(self.layout.community, self.layout.market, addresses=addresses)
        return replace(
            spec, terms=spec.terms.changed(genesis=self.layout.genesis, **self.layout.terms)
        )

    def _new_key(self, path: Path) -> Key:
        key = Key.random()
        write_keystore(path, key, self._passphrase, cheap=True)
        return key

    def _central(self, command: str, *options: object) -> Daemon:
        arguments = (
            *(command, self.layout.community, "--deployment", self.deployment_file),
            *("--broker", self.broker.url, "--listen", _ANY_PORT),
            *("--poll", self.layout.pace.poll_seconds, *options),
        )
        log = self._logs / f"{command}.log"
        return Daemon(f"the {command}", arguments, log, self.passphrase_file)

    def _agent(self, number: int) -> Daemon:
        path, member = self.household(number), self.members[number]
        recorded, timeline = self.scenario.recorded, self.scenario.timeline
        head = {
            "format": 1,
            "deployment": "../deployment.json",
            "meter_key": "meter.json",
            "listen": _ANY_PORT,
            "poll_seconds": self.layout.pace.poll_seconds,
            "patience_seconds": self.layout.pace.patience_seconds,
            "curtail": self._curtails[number],
            "broker": {"url": self.broker.url},
        }
        prices, fine_w = self.scenario.roster.settings[number], self.scenario.site.fine_w
        has_power = (
            fine_w is not None and number < len(fine_w) and not np.isnan(fine_w[number]).all()
        )
        text = household_text(number, prices, self._devices, head, has_power)
        path.write_text(text, encoding="utf-8")

        # What `history` in household.toml would do, without a reader's start-up for each member.
        slot = (timeline.starts() - self.layout.genesis) // timeline.slot_seconds
        rows = np.column_stack((slot, recorded.import_wh[number], recorded.export_wh[number]))
        journal = open_journal(path.with_name("journal.sqlite"), role_of(number), self.deployment)
        with closing(journal):
            keep_history(journal, rows[recorded.present[number] & (slot < 0)])
            if weather := self.scenario.site.weather:
                stages = (
                    np.arange(weather.times[0], self.layout.genesis, STAGE_SECONDS) // STAGE_SECONDS
                )
                keep_outdoor(
                    journal, zip(stages.tolist(), weather.at(stages * STAGE_SECONDS), strict=True)
                )
        log = self._logs / f"agent-{number}.log"
        return Daemon(f"the agent of {member!r}", ("agent", path), log, self.passphrase_file)


@contextmanager
def set_up(layout: RigSettings, rpc: str, folder: Path, logs: Path) -> Iterator[Rig]:
    """Whatever is started in the block is stopped after it."""
    rig = Rig(layout, rpc, folder, logs)
    try:
        yield rig
    finally:
        rig.stop()
