"""What an agent and the operator both consist of, and how it is put together."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from commonwatt.admin.wallets import funded_wallet
from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.journal import Journal
from commonwatt.live.runtime.loop import Loop, wait_until
from commonwatt.live.runtime.peers import Peers
from commonwatt.live.runtime.view import View


@dataclass(frozen=True)
class Pace:
    poll_seconds: float
    """Between two looks at the chain."""
    patience_seconds: float
    """How long a neighbour's message, or a transaction's block, is waited for."""


@dataclass(frozen=True)
class Services:
    key: Key
    journal: Journal
    view: View
    relay: Relay
    health: Health
    loop: Loop
    pace: Pace

    @classmethod
    def open(
        cls,
        cleanup: ExitStack,
        deployment: Deployment,
        key: Key,
        journal_path: Path,
        health: Health,
        pace: Pace,
    ) -> Self:
        journal = open_journal(journal_path, health.role, deployment)
        cleanup.callback(journal.close)
        view = View(deployment, journal)
        deployment.node.patience_seconds = pace.patience_seconds
        sender = funded_wallet(deployment.node, key)
        loop = Loop(view, health, pace.poll_seconds)
        return cls(key, journal, view, Relay(deployment, sender), health, loop, pace)

    async def wait(
        self, is_done: Callable[[], object], deadline: int, patience: float = 0.5
    ) -> None:
        """By default for half as long as neighbours will wait for us."""
        await wait_until(self.view, is_done, deadline, patience * self.pace.patience_seconds)

    def peers(self, broker: Broker, number: int) -> Peers:
        identity, seconds = (number, self.key), self.pace.patience_seconds
        return Peers(self.view, broker, self.health, identity, self.loop.wake, seconds)

    def send(self, calls: Sequence[Call]) -> None:
        for call in calls:
            self.relay.sender.send(call)


def open_journal(path: Path, role: str, deployment: Deployment) -> Journal:
    return Journal(path, f"{role} of {deployment.address} on chain {deployment.node.chain_id}")
