"""Jobs as commands for the cores, and the cores' results as outcomes, a whole batch at a time.

docs/explanation/fpga.md has the bits of each word.
"""

import numpy as np

from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import Rules
from commonwatt.model.units import Bools, Ints
from commonwatt_fpga.registers import COMMAND_SHIFT, RESULT_SHIFT, Command, Result

_LARGE, _AT_REST, _OUTGROWN = 1 << 8, 1 << 8, 1 << 9


def curve_commands(rules: Rules) -> Ints:
    return _command(Command.LEVEL, np.array(rules.aggressiveness) | np.arange(rules.rounds) << 16)


def job_commands(jobs: Jobs) -> Ints:
    """For each job: `JOB`, two words for each run, two for each buyer, and `START`."""
    rules, numbers = jobs.rules, np.arange(len(jobs))
    edges = np.union1d(
        np.flatnonzero(jobs.lot_limit[1:] != jobs.lot_limit[:-1]) + 1, jobs.first_lot
    )
    run_limit, run_lots = jobs.lot_limit[edges[:-1]], np.diff(edges)
    run_job = np.searchsorted(jobs.first_lot, edges[:-1], side="right") - 1
    buyer_job = np.repeat(numbers, jobs.buyers)
    # A buyer who needs more than the whole book is always short, by however much.
    need_lots = np.minimum(jobs.need_lots, jobs.lots[buyer_job] + 1)
    runs = (
        _command(Command.CONCESSION, rules.concession(run_limit)),
        _command(Command.RUN, run_limit | run_lots << 16),
    )
    buyers = (
        _command(Command.PACE, rules.pace(jobs.buyer_limit)),
        _command(Command.BUYER, jobs.buyer_limit | need_lots << 16),
    )
    commands = (
        _command(Command.JOB, rules.rounds | numbers << 9),
        np.column_stack(runs).ravel(),
        np.column_stack(buyers).ravel(),
        _command(Command.START, np.zeros_like(numbers)),
    )
    job = np.concatenate([numbers, run_job.repeat(2), buyer_job.repeat(2), numbers])
    return np.concatenate(commands)[np.argsort(job, kind="stable")]


def for_large_core(commands: Ints, numbers: Ints) -> Ints:
    """Of a batch's commands, those of the jobs with these numbers, marked for the large core."""
    opens = commands >> COMMAND_SHIFT == Command.JOB
    return np.where(opens, commands | _LARGE, commands)[np.isin(np.cumsum(opens) - 1, numbers)]


def is_status(results: Ints) -> Bools:
    """Each job's results end with its status."""
    return np.asarray(results >> RESULT_SHIFT == Result.STATUS)


def split_outgrown(results: Ints) -> tuple[Ints, Ints]:
    """The results of the jobs that fitted their core, and the numbers of those that did not."""
    status = _status_of(results)
    outgrown = status & _OUTGROWN > 0
    return results[~outgrown], _number(status[outgrown & is_status(results)])


def outcomes(results: Ints) -> Outcomes:
    """The jobs may have finished in any order."""
    job = _number(_status_of(results))
    order = np.argsort(job, kind="stable")
    results, job = results[order], job[order]
    kind, tick, lots_or_place = results >> RESULT_SHIFT, results & 0xFFFF, results >> 16 & 0xFFF
    bids, runs = np.flatnonzero(kind == Result.BID), np.flatnonzero(kind <= Result.HELD)
    place, lots, status = lots_or_place[bids], lots_or_place[runs], results[kind == Result.STATUS]
    # A held run belongs to the next buyer in the results.
    next_buyer = np.append(place, UNSOLD)[np.searchsorted(bids, runs)]
    return Outcomes(
        rounds_used=status & 0xFF,
        at_rest=(status & _AT_REST > 0).astype(np.int64),
        bid=tick[bids[np.lexsort((place, job[bids]))]],
        ask=np.repeat(tick[runs], lots),
        holder=np.repeat(np.where(kind[runs] == Result.HELD, next_buyer, UNSOLD), lots),
    )


def _command(kind: Command, arguments: Ints) -> Ints:
    return arguments.astype(np.int64) | np.int64(kind) << COMMAND_SHIFT


def _status_of(results: Ints) -> Ints:
    """For each result, the status of its job."""
    ends = np.flatnonzero(is_status(results))
    return np.repeat(results[ends], np.diff(ends, prepend=-1))


def _number(status: Ints) -> Ints:
    return status >> 10 & 0xFFFFF
