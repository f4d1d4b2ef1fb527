"""The problems and the results of the contests on the ledger."""

from functools import lru_cache

from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.ledger.state.genome_mirror import Contest, GenomeMirror
from commonwatt.markets.dispatch.task import Decided, SlotProblem, Task
from commonwatt.model.dispatch import Entry
from commonwatt.model.errors import ServiceError


def problem_of(book: GenomeMirror, contest: Contest) -> SlotProblem:
    opened = contest.opened
    try:
        return SlotProblem(flow_of(book.networks()[opened.network]), Task.from_bytes(opened.task))
    except ValueError as error:
        raise ServiceError(
            f"period {opened.period}: the operator's contest cannot be played, since {error}"
        ) from None


def decided(book: GenomeMirror, contest: Contest, winner: Entry | None) -> Decided:
    """A winner that is false counts as none, whatever the operator says."""
    problem = problem_of(book, contest)
    true = problem.ranked([winner] if winner else [])
    return Decided(problem.task, problem.task.set_points(problem.genes_of(next(iter(true), None))))


@lru_cache(maxsize=1)
def flow_of(network: bytes) -> PowerFlow:
    return PowerFlow(Network.from_bytes(network))
