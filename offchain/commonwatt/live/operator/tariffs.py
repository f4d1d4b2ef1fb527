"""Publishing tariffs: ahead for the coming periods, and late for those that have readings."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from commonwatt.admin.price_bounds import require_within_bounds
from commonwatt.admin.specification import require_as_deployed
from commonwatt.admin.tariffs import BEYOND_BOUNDS, Pricing, stated_shares
from commonwatt.inputs.load import load_settings
from commonwatt.inputs.prices.tariff import read_tariff
from commonwatt.inputs.settings.community import Settings
from commonwatt.ledger.files.deployment_file import DeploymentFile
from commonwatt.ledger.state.cells import Shares
from commonwatt.live.runtime.outbox import Job
from commonwatt.live.runtime.services import Services
from commonwatt.model.errors import InputError

# Short periods get theirs this far ahead, so that trading outlasts a restart of the operator.
_AHEAD_SECONDS = 600
# Tomorrow's prices appear during the day, so their absence is no problem until the gate is near.
_NEAR_SECONDS = 3 * 3600
_RETRY_SECONDS = 30


class Tariffs:
    """The settings and the price files are read anew for each period, so they may change."""

    def __init__(self, services: Services, community_path: Path, deployment_path: Path) -> None:
        self._deployment_path = deployment_path
        self._services, self._view, self._path = services, services.view, community_path
        self._failures: dict[int, tuple[float, str]] = {}
        """By period: when to try again, and what was wrong."""

    def jobs(self) -> Iterator[Job]:
        wanted = self._wanted()
        self._failures = {period: one for period, one in self._failures.items() if period in wanted}
        for period in wanted:
            if pricing := self._read(period):
                relay = self._services.relay
                publish = partial(relay.publish_tariff, period, pricing.tariff, pricing.shares)
                yield Job(f"publish the tariff of period {period}", publish)
        pressing = (
            f"period {period} has no tariff: {problem}"
            for period, (_, problem) in self._failures.items()
            if self._view.now >= self._view.schedule.commit_by(period) - _NEAR_SECONDS
        )
        self._services.health.report("the tariff", next(pressing, None))

    def _wanted(self) -> list[int]:
        view = self._view
        last = max(view.period + 1, view.schedule.period_at(view.now + _AHEAD_SECONDS))
        coming = range(max(view.period, 0), last + 1)
        past = [
            period
            for period, state in sorted(view.mirror.periods.items())
            if period < view.period and state.readings
        ]
        return [period for period in (*coming, *past) if view.mirror.period(period).tariff is None]

    def _read(self, period: int) -> Pricing | None:
        if time.monotonic() < self._failures.get(period, (0, ""))[0]:
            return None
        try:
            settings = load_settings(self._path)
            require_as_deployed(self._path, settings, self._view.mirror)
            tariff = read_tariff(settings, self._path, self._view.schedule.timeline(period))
            require_within_bounds(self._path, self._view.terms, tariff, BEYOND_BOUNDS)
            shares = self._shares(settings, period) if self._view.terms.key == "static" else ()
        except InputError as error:
            self._failures[period] = (time.monotonic() + _RETRY_SECONDS, str(error))
            return None
        self._failures.pop(period, None)
        return Pricing(tariff, shares)

    def _shares(self, settings: Settings, period: int) -> Shares:
        """The file is read anew too, since it names each member that has joined."""
        labels = DeploymentFile.read(self._deployment_path).labels
        return stated_shares(self._path, settings, self._view.mirror, labels, period)
