"""The experiments of Siozios (2024), on the example `prosumers`."""

from commonwatt.reports.section import Section
from scripts.papers import siozios_auction, siozios_game, siozios_storage
from scripts.papers.district import Calendar, District

_CALENDAR = Calendar()


def sections(calendar: Calendar = _CALENDAR, games: int = 50) -> list[Section]:
    district = District(calendar)
    return [
        siozios_auction.rounds(district),
        siozios_auction.lots_and_bidders(district),
        siozios_auction.curves_and_chronology(district),
        siozios_auction.gates(district),
        siozios_storage.cluster_size(district),
        siozios_storage.capacity(district),
        siozios_game.solver_check(games),
        siozios_game.last_round(games),
    ]
