"""Before each gate: forecast, plan the devices, and put the order in the journal.

The steps, and their order, are those of the simulation's pipeline.
"""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.household.bidding import make_order, night_slots
from commonwatt.household.pool_prices import PoolPrices
from commonwatt.ledger.state import cells
from commonwatt.live.agent.devices import Devices
from commonwatt.live.agent.home import Expectation, Home, Neighbourhood, as_message
from commonwatt.live.agent.memory import Memory
from commonwatt.live.agent.metering import Metering
from commonwatt.live.agent.plan import Bidding, Order, Plan, RoomsPlan, plan_of
from commonwatt.live.runtime.messages import (
    CALL,
    FORECAST,
    OFFER,
    OPENING,
    ROOMS_LOAD,
    Forecast,
    Load,
)
from commonwatt.live.runtime.peers import Limit, Task, Turn
from commonwatt.live.runtime.timing import plan_by, plan_from
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders
from commonwatt.model.units import NANO, Ints

if TYPE_CHECKING:
    from commonwatt.live.agent.battery import BatteryPlan

# A battery waits for the whole of the thermostats' game.
_GAME_PATIENCE = 2

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Draft:
    """A plan in the making. Arrays run over the period's slots."""

    period: int
    timeline: Timeline
    tariff: Tariff
    may_buy: bool
    pool: PoolPrices
    forecast_wh: Ints
    generator_wh: Ints
    rooms_wh: Ints
    battery_wh: Ints
    rooms: RoomsPlan | None = None
    battery: "BatteryPlan | None" = None
    bidding: Bidding | None = None

    @property
    def net_wh(self) -> Ints:
        return self.forecast_wh + self.generator_wh + self.rooms_wh + self.battery_wh

    @property
    def battery_limit_micro(self) -> Ints | None:
        return self.battery.limit_micro if self.battery else None


class Planner:
    def __init__(
        self,
        home: Home,
        memory: Memory,
        metering: Metering,
        devices: Devices,
        spent_nano: Callable[[], int],
    ) -> None:
        self._home, self._view, self._peers = home, home.view, home.peers
        self._memory, self._metering, self._devices = memory, metering, devices
        self._spent_nano = spent_nano
        self._begun: int | None = None
        if devices.need_neighbours:
            self._peers.listen(FORECAST)
        if devices.battery:
            self._peers.listen(ROOMS_LOAD)
        if home.market == "equilibrium":
            for stream in (OPENING, CALL, OFFER):
                self._peers.listen(stream)

    def act(self) -> None:
        view, period = self._view, self._view.period + 1
        tariff = view.mirror.period(period).tariff
        is_time = plan_from(view.schedule, period) <= view.now < view.schedule.commit_by(period)
        if tariff and is_time and period != self._begun and self._home.enrolled(period).any():
            # A second plan would have another order than the one that may be committed already.
            if plan_of(self._home.services.journal, period) is None:
                # Asked here, a request that fails is made again. It would end the task.
                may_buy = view.deployment.accounts.read("mayBuy", self._home.number)
                self._home.services.loop.start("planning", self._plan(period, tariff, may_buy))
            self._begun = period

    def _plan(self, period: int, tariff: Tariff, may_buy: bool) -> Task[None]:
        home, view = self._home, self._view
        timeline, limit = (
            view.schedule.timeline(period),
            home.services.until(plan_by(view.schedule, period)),
        )
        yield from self._metering.wait_for(view.slot_start, limit)
        self._memory.drop_old()
        ahead = period * timeline.slots + np.arange(timeline.slots + self._memory.day)
        enrolled = np.pad(home.enrolled(period), (0, self._memory.day), mode="edge")
        ahead_wh = self._memory.forecast_wh(ahead) * enrolled
        forecast_wh, nothing = ahead_wh[: timeline.slots], np.zeros(timeline.slots, np.int64)
        pool = self._memory.pool_prices(period, tariff)
        draft = _Draft(
            period, timeline, tariff, may_buy, pool, forecast_wh, nothing, nothing, nothing
        )
        if (generator := self._devices.generator) and home.market != "dispatch":
            own_wh = generator.own_use_wh(forecast_wh, tariff) * home.enrolled(period)
            draft = replace(draft, generator_wh=own_wh)
        draft = yield from self._with_devices(draft, ahead_wh, limit)

        if home.market == "equilibrium":
            draft, order = yield from self._by_equilibrium(draft, limit)
        elif home.market == "dispatch":
            draft, order = self._by_dispatch(draft)
        elif home.market == "auction":
            order = self._order(draft, draft.net_wh, draft.battery_limit_micro)
        else:
            order = (nothing, nothing)
        self._conclude(draft, order)

    def _with_devices(self, draft: _Draft, ahead_wh: Ints, limit: Limit) -> Task[_Draft]:
        """Tell the neighbours the forecast, and plan the thermostats and then the battery."""
        devices, number, turn = self._devices, self._home.number, Turn(draft.timeline.start)
        own = Forecast(
            net_wh=as_message(ahead_wh + self._repeated(draft.generator_wh)),
            has_rooms=devices.rooms is not None,
            battery=devices.battery.traits if devices.battery else None,
        )
        self._peers.say(FORECAST, turn, own)
        if not devices.need_neighbours:
            return draft
        heard = yield from self._peers.gather(
            FORECAST, turn, self._view.members_in(draft.period), limit
        )
        said = {m: one for m, one in heard.items() if len(one.net_wh) == len(ahead_wh)} | {
            number: own
        }
        net_wh = {member: np.array(one.net_wh, np.int64) for member, one in said.items()}
        if devices.rooms:
            expected = {m: Expectation(wh, 0 * wh, said[m].has_rooms) for m, wh in net_wh.items()}
            slots = draft.timeline.window(0, len(ahead_wh))
            if planned := (yield from devices.rooms.plan(draft.period, slots, expected, limit)):
                draft = replace(draft, rooms_wh=planned[0], rooms=planned[1])
            self._peers.say(ROOMS_LOAD, turn, Load(load_wh=as_message(draft.rooms_wh)))
        if devices.battery:
            players = [member for member, one in said.items() if one.has_rooms]
            loads = yield from self._peers.gather(
                ROOMS_LOAD, turn, players, limit.times(_GAME_PATIENCE)
            )
            rooms_wh = {member: np.array(one.load_wh, np.int64) for member, one in loads.items()}
            for member, load_wh in (rooms_wh | {number: draft.rooms_wh}).items():
                if len(load_wh) == draft.timeline.slots:
                    net_wh[member] += self._repeated(load_wh)
            around = Neighbourhood(
                net_wh, {m: one.battery for m, one in said.items() if one.battery}
            )
            if battery := (
                yield from devices.battery.plan(draft.period, around, draft.pool, limit)
            ):
                draft = replace(draft, battery_wh=battery.load_wh, battery=battery)
        return draft

    def _by_equilibrium(
        self, draft: _Draft, limit: Limit
    ) -> Task[tuple[_Draft, tuple[Ints, Ints]]]:
        from commonwatt.live.agent.search import search
        from commonwatt.markets.equilibrium.participant import Charge, Participant
        from commonwatt.markets.equilibrium.trades import order_of

        home, devices = self._home, self._devices
        player, whole = Participant(home.number, draft.net_wh), home.enrolled(draft.period).all()
        if devices.generator and whole:
            load_wh = player.load_wh - draft.generator_wh
            player = replace(player, load_wh=load_wh, generator=devices.generator.unit)
        if devices.battery and (own := draft.battery) and whole:
            battery = devices.battery.battery
            charge = Charge(
                battery, own.stored_wh, battery.charge_wh(own.stored_wh, own.load_wh)[-1]
            )
            player = replace(player, load_wh=player.load_wh - own.load_wh, charge=charge)
        found = yield from search(home, draft.period, draft.tariff, player, limit)
        if found is None:
            return draft, (0 * draft.net_wh, 0 * draft.net_wh)
        strategy, links = found
        generator_wh, battery_wh = player.device_loads_wh(strategy)
        draft = replace(
            draft,
            generator_wh=generator_wh if player.generator else draft.generator_wh,
            battery_wh=battery_wh if player.charge else draft.battery_wh,
        )
        return draft, self._order(draft, *order_of(strategy, links, draft.net_wh, draft.tariff))

    def _by_dispatch(self, draft: _Draft) -> tuple[_Draft, tuple[Ints, Ints]]:
        """Loads take any price in the band, unless a battery has a limit of its own."""
        tariff, bidding = draft.tariff, None
        if generator := self._devices.generator:
            bidding = generator.offer(int(draft.net_wh[0]), tariff, draft.pool)
            draft = replace(draft, generator_wh=np.array([-bidding.own_wh]))
        limit_micro = draft.battery_limit_micro
        if limit_micro is None and draft.net_wh[0] > 0:
            limit_micro = tariff.ceiling_micro
        wh, limit_micro = self._order(draft, draft.net_wh, limit_micro)
        if bidding and bidding.bid:
            from commonwatt.markets.dispatch.trading import order_with_bid

            usual = (int(wh[0]), int(limit_micro[0]))
            order = order_with_bid(
                bidding.bid, int(draft.net_wh[0]), usual, int(tariff.floor_micro[0])
            )
            if order and -order[0] <= self._home.meter.capacity_wh:
                wh[0], limit_micro[0] = order
            else:
                bidding = bidding.model_copy(update={"bid": None})
        return replace(draft, bidding=bidding), (wh, limit_micro)

    def _order(
        self, draft: _Draft, net_wh: Ints, own_limit_micro: Ints | None
    ) -> tuple[Ints, Ints]:
        home, funds = self._home, self._home.settings.prices.funds
        if not draft.may_buy:
            _log.warning("period %d: we are past the credit limit, so we only sell", draft.period)
            net_wh = np.minimum(net_wh, 0)
        return make_order(
            home.bidder,
            net_wh * home.enrolled(draft.period),
            draft.tariff,
            draft.pool,
            night_slots(draft.timeline, self._view.mirror.description.timezone),
            funds_nano=None if funds is None else int(funds * NANO) - self._spent_nano(),
            own_limit_micro=own_limit_micro,
        )

    def _conclude(self, draft: _Draft, order: tuple[Ints, Ints]) -> None:
        wh, limit_micro = order
        row = cells.pack_orders(Orders(wh[None], limit_micro[None]))[0]
        sealed = Order(row=row, salt=secrets.token_bytes(32), buys=bool((wh > 0).any()))
        Plan(
            forecast_wh=draft.forecast_wh.tolist(),
            generator_wh=draft.generator_wh.tolist(),
            rooms_wh=draft.rooms_wh.tolist(),
            battery_wh=draft.battery_wh.tolist(),
            pool_buy_micro=draft.pool.buy_micro.tolist(),
            pool_sell_micro=draft.pool.sell_micro.tolist(),
            rooms=draft.rooms,
            bidding=draft.bidding,
            order=sealed if wh.any() else None,
        ).keep(self._home.services.journal, draft.period)
        _log.info("period %d: planned, with an order for %d slots", draft.period, (wh != 0).sum())

    def _repeated(self, load_wh: Ints) -> Ints:
        """A device's load over the period and the day after it, on which it does the same again."""
        day = self._memory.day
        return np.append(
            load_wh, load_wh[-day:] if len(load_wh) >= day else np.zeros(day, np.int64)
        )
