"""Every household's orders for a period, from its plan."""

from commonwatt.household.bidding import Bidder, make_order, night_slots
from commonwatt.model.trading import Orders
from commonwatt.model.units import NANO
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Period, Plan


class Households:
    def __init__(self, scenario: Scenario) -> None:
        roster = scenario.roster
        self._zone = roster.zone
        self._bidders = list(map(Bidder.of, roster.settings, roster.capacity_wh))
        self._funds_nano = [
            None if entry.funds is None else int(entry.funds * NANO) for entry in roster.settings
        ]

    def orders(self, period: Period, plan: Plan) -> Orders:
        net_wh = plan.net_wh * period.enrolled
        orders = Orders.none(*net_wh.shape)
        night = night_slots(period.timeline, self._zone)
        for member, (bidder, funds) in enumerate(zip(self._bidders, self._funds_nano, strict=True)):
            orders.wh[member], orders.limit_micro[member] = make_order(
                bidder,
                net_wh[member],
                period.tariff,
                period.pool,
                night,
                funds_nano=None if funds is None else funds - period.spent_nano[member],
                own_limit_micro=plan.own_limit_micro.get(member),
            )
        return orders
