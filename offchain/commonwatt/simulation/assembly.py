"""Which stages and which market a scenario needs. Each is imported only if it is."""

from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Market, Stage


def assemble(scenario: Scenario) -> tuple[Market, list[Stage]]:
    """The market, and the stages in the order in which they act."""
    settings = scenario.settings
    stages: list[Stage] = []
    if settings.generators:
        from commonwatt.simulation.generators import Generators

        stages.append(Generators(scenario))
    if settings.thermostats:
        from commonwatt.simulation.thermostats import Thermostats

        stages.append(Thermostats(scenario))
    if settings.batteries:
        from commonwatt.simulation.batteries import Batteries

        stages.append(Batteries(scenario))
    if settings.grid:
        from commonwatt.simulation.feeder import Feeder

        stages.append(Feeder(scenario))
    return _market(scenario, stages), stages


def _market(scenario: Scenario, stages: list[Stage]) -> Market:
    match scenario.options.market:
        case "pool":
            return Market()
        case "auction":
            from commonwatt.simulation.auction import AuctionMarket

            return AuctionMarket(scenario)
        case "equilibrium":
            from commonwatt.simulation.equilibrium import EquilibriumMarket

            return EquilibriumMarket(scenario, stages)
        case "dispatch":
            from commonwatt.simulation.dispatch import DispatchMarket

            return DispatchMarket(scenario, stages)
