"""An open deployment: its file, its node and its current state."""

import difflib
import time
from contextlib import suppress
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.admin.wallets import funded_wallet, is_for_development
from commonwatt.audit.bookmark import Bookmark
from commonwatt.ledger.chain.errors import RefusedError
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.chain.pending import Pending
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.follower import Follower
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.files.openings_file import OpeningsFile
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import Founded, Record
from commonwatt.ledger.state.terms import NO_END, RoleName
from commonwatt.model.errors import InputError, ServiceError
from commonwatt.model.progress import Progress, silent
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import Bools
from commonwatt.reports import wording

if TYPE_CHECKING:
    from commonwatt.audit.sources import Audit, NodeAudit

ROLE_TITLES: dict[RoleName, str] = {
    "operator": "the operator",
    "provider": "the data provider",
    "treasurer": "the treasurer",
    "grid_payee": "the grid's payee",
    "community_payee": "the community's payee",
}

Scope = Literal["accounts", "all", "audited"]
"""What is read. Years of readings take seconds, so "accounts" leaves out all that was posted for
periods but their tariffs. "audited" audits the records as it reads them."""

_STALE_SECONDS = 60


class Books:
    def __init__(
        self, file: Path, rpc: str | None = None, progress: Progress = silent, scope: Scope = "all"
    ) -> None:
        if not file.exists():
            raise InputError(
                f"{file}: there is no such deployment file: run `commonwatt deploy`, "
                "or name it with --deployment"
            )
        self.file = file
        self.deployed = DeploymentFile.read(file)
        self.deployment = self.deployed.connect(rpc)
        self.terms = self.deployment.terms
        self.pending = Pending() if self.is_in_file else Pending.beside(file)
        self._mirror: Mirror | None = None
        self._wake_node()
        if scope == "audited":
            self._mirror, self._follower = self._audit.share(progress)
        else:
            accounts = (self.deployment.address, self.deployment.links.accounts)
            self._follower = Follower(self.deployment, accounts if scope == "accounts" else ())
        self.refresh(progress)

    @cached_property
    def _audit(self) -> "NodeAudit":
        from commonwatt.audit.sources import NodeAudit

        bookmark = Bookmark.beside(self.file)
        return NodeAudit(self.deployment, self.deployed.labels, bookmark, self.openings)

    @cached_property
    def openings(self) -> OpeningsFile:
        """Only private books have any."""
        return OpeningsFile.beside(self.file, self.deployment)

    def reveal(self) -> None:
        """In private books, put the readings into the periods. It takes the organiser's file."""
        if self.mirror.is_private:
            from commonwatt.audit.openings import reveal

            reveal(self.mirror, self.openings)

    def audit(self, progress: Progress = silent) -> "Audit":
        """Of what is new since the last clean one, and of every balance."""
        audit = self._audit.poll(progress)
        if audit.ledger is not None and audit.verdict.clean:
            bookmark = Bookmark.at(audit.ledger.address, audit.ledger.head, self._audit.records)
            bookmark.keep_beside(self.file)
        return audit

    def refresh(self, progress: Progress = silent) -> None:
        head = self._follower.catch_up(self._take, self._forget, progress)
        self.now = self.terms.market_time(self.deployment.node.time_at(head))

    @property
    def mirror(self) -> Mirror:
        if self._mirror is None:
            raise ServiceError(
                f"{self.deployment.node.name}: this node lacks the deployment's logs: "
                "use one that keeps all of them"
            )
        return self._mirror

    @property
    def is_in_file(self) -> bool:
        return self.deployed.books is not None

    @property
    def period_word(self) -> str:
        """Whoever keeps the books in a file knows a period as the day that it is."""
        is_day = self.terms.period_slots * self.terms.slot_seconds == DAY_SECONDS
        return "day" if self.is_in_file and is_day else "period"

    @property
    def zone(self) -> ZoneInfo:
        return self.mirror.description.timezone

    @property
    def slots(self) -> Timeline:
        """For counting from the deployment's first slot."""
        return Timeline(self.terms.genesis, self.terms.slot_seconds, 0)

    @property
    def member_ids(self) -> list[str]:
        return [self.deployed.labels.member(n).id for n in range(len(self.mirror.members))]

    @property
    def staying_ids(self) -> list[str]:
        """Of the members whose membership has no end."""
        named = zip(self.member_ids, self.mirror.members, strict=True)
        return [name for name, member in named if member.meter.stop_slot == NO_END]

    def number_of(self, member: str) -> int:
        ids = self.member_ids
        if member not in ids:
            nearest = difflib.get_close_matches(member, ids, n=1)
            mend = f"did you mean {nearest[0]!r}?" if nearest else "see `commonwatt member list`"
            raise InputError(f"{self.file}: no member is called {member!r}: {mend}")
        return ids.index(member)

    def holds(self, key: Key, role: RoleName) -> bool:
        return bool(getattr(self.mirror.roles, role) == key.address)

    def require_role(self, key: Key, role: RoleName, deed: str) -> None:
        if self.holds(key, role):
            return
        holder = getattr(self.mirror.roles, role)
        mend = (
            "this deployment has none"
            if holder == NO_ADDRESS
            else f"give the key of {holder} with --key"
        )
        raise InputError(
            f"the key {key.address} cannot {deed}, only {ROLE_TITLES[role]} can: {mend}"
        )

    def wait_for_pending(self) -> None:
        if self.pending.earlier:
            self.pending.wait(self.deployment.node)
            self.refresh()

    def wallet(self, key: Key) -> Wallet:
        return funded_wallet(self.deployment.node, key, self.pending)

    def relay(self, key: Key) -> Relay:
        """A key that sends anything has shown that it exists, so it confirms its new roles."""
        relay = Relay(self.deployment, self.wallet(key))
        if unconfirmed := [
            role for role in self.mirror.former_holders(self.now) if self.holds(key, role)
        ]:
            for role in unconfirmed:
                relay.confirm_role(role)
            self.refresh()
        return relay

    def billed_slots(self, period: int) -> Bools:
        """[member, slot]: the memberships, up to where a successor has taken over."""
        return self.mirror.enrolled(period) & ~self.succeeded_slots(period)

    def succeeded_slots(self, period: int) -> Bools:
        """[slot]: those that a successor bills."""
        slots, retired = self.terms.period_slots, self.deployed.retired
        starts = self.terms.schedule.start(period) + np.arange(slots) * self.terms.slot_seconds
        return np.zeros(slots, np.bool_) if retired is None else starts >= retired.time

    def day(self, market_time: int) -> date:
        return datetime.fromtimestamp(market_time, self.zone).date()

    def moment(self, market_time: int) -> str:
        return wording.moment(datetime.fromtimestamp(market_time, self.zone))

    def money(self, nano: int) -> str:
        return wording.money(nano, self.mirror.description.currency)

    def _wake_node(self) -> None:
        """An idle development node makes no blocks, so its latest one shows an old time."""
        node = self.deployment.node
        if time.time() - node.block().time > _STALE_SECONDS and is_for_development(node):
            with suppress(RefusedError):
                node.request("evm_mine")

    def _take(self, record: Record) -> None:
        if isinstance(record, Founded):
            self._mirror = Mirror(record)
        else:
            self.mirror.apply(record)

    def _forget(self) -> None:
        self._mirror = None
