"""Posts contests that were held in memory, each message in its round by the chain's clock."""

from collections.abc import Callable, Iterable, Sequence

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.wallet import Sender
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.state.genomes import Opened
from commonwatt.model.dispatch import ContestClock, HeldContests


def post_contests(
    deployment: Deployment,
    sender: Sender,
    keys: Sequence[Key],
    advance_to: Callable[[int], None],
    period: int,
    held: HeldContests,
) -> None:
    pool, rounds, transcripts = GenomePool(deployment, keys), held.rounds, held.transcripts
    clock = ContestClock(deployment.terms.schedule, period, rounds)

    def send(calls: Iterable[Call]) -> list[Opened]:
        logs = [log for call in calls for log in sender.send(call).logs]
        return [record for record in deployment.records_in(logs) if isinstance(record, Opened)]

    send(pool.enrol(held.newcomers))
    send(pool.place_bids(period, [bid for one in transcripts for bid in one.bids]))
    advance_to(clock.bids_by)
    opened = send(pool.open(period, rounds, {one.slot: one.task for one in transcripts}))
    contests = list(zip(opened, transcripts, strict=True))
    for round_ in range(rounds + 1):
        flags = [
            (on, flag) for on, one in contests for flag in one.flags if flag.round == round_ - 1
        ]
        entries = [
            (on, entry) for on, one in contests for entry in one.entries if entry.round == round_
        ]
        if round_ and (flags or entries):
            advance_to(clock.round_start(round_))
        for call in pool.flag(flags) + pool.post(entries):
            sender.send(call)
    advance_to(clock.results_from)
    send(pool.close(period, {one.slot: one.winner for one in transcripts}))
