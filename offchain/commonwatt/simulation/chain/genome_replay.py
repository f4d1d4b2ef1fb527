"""Posts contests that were held in memory, each message in its round by the chain's clock."""

from collections.abc import Iterable, Sequence

from commonwatt.grid.network import Network
from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.state.genomes import Opened
from commonwatt.model.dispatch import ContestClock, Transcript
from commonwatt.simulation.chain.replay import Replay


def publish(replay: Replay, network: Network) -> None:
    for call in GenomePool(replay.deployment).publish_network(network.to_bytes()):
        replay.send(call)


def post_contests(
    replay: Replay,
    period: int,
    rounds: int,
    newcomers: Sequence[int],
    transcripts: Sequence[Transcript],
) -> None:
    deployment = replay.deployment
    pool = GenomePool(deployment, replay.member_keys)
    clock = ContestClock(deployment.terms.schedule, period, rounds)

    def send(calls: Iterable[Call]) -> list[Opened]:
        logs = [log for call in calls for log in replay.send(call).logs]
        return [record for record in deployment.records_in(logs) if isinstance(record, Opened)]

    send(pool.enrol(newcomers))
    send(pool.place_bids(period, [bid for one in transcripts for bid in one.bids]))
    replay.advance_to(clock.bids_by)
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
            replay.advance_to(clock.round_start(round_))
        for call in pool.flag(flags) + pool.post(entries):
            replay.send(call)
    replay.advance_to(clock.results_from)
    send(pool.close(period, {one.slot: one.winner for one in transcripts}))
