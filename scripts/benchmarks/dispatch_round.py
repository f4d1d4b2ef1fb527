"""One slot's whole dispatch on anvil, with each of six islands in a process of its own.

The block clock is moved on as soon as every island has played, so the time is all work and no
waiting: opening, every round's exchange, `runpp`'s confirmation and the closing.
"""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from multiprocessing.synchronize import Barrier
from pathlib import Path
from zoneinfo import ZoneInfo

from commonwatt.grid.network import Network
from commonwatt.grid.power_flow import PowerFlow
from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.ledger.chain.dev_nodes import fund, start_node
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.deployment import Deployment, deploy
from commonwatt.ledger.contracts.follower import Follower
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import Founded
from commonwatt.ledger.state.terms import Description, Meter, Roles, Terms
from commonwatt.markets.dispatch.contest import Confirm, decide
from commonwatt.markets.dispatch.island import Breeding, Island
from commonwatt.markets.dispatch.task import SlotProblem, Task
from commonwatt.model.dispatch import ContestClock
from commonwatt.model.rule import Rule
from commonwatt.model.schedule import Schedule
from commonwatt.model.units import MAX_WH

_SETTINGS = DispatchSettings()
# The first slot is not counted: in it the processes load their kernels.
_PERIODS = range(6)
_PATIENCE_SECONDS = 600


def _key(member: int) -> Key:
    return Key.simulated(0, f"member {member}")


def _reader(deployment: Deployment) -> Callable[[], GenomeMirror]:
    follower, mirrors = Follower(deployment), list[Mirror]()

    def read() -> GenomeMirror:
        follower.catch_up(
            lambda one: (
                mirrors.append(Mirror(one)) if isinstance(one, Founded) else mirrors[0].apply(one)
            ),
            mirrors.clear,
        )
        return GenomeMirror(mirrors[0])

    return read


def _island(url: str, address: str, member: int, step: Barrier) -> None:
    """All that it knows of the network, the loads and the bids comes from the chain."""
    deployment = Deployment.at(Node.at(url), address)
    pool, read = GenomePool(deployment, {member: _key(member)}), _reader(deployment)
    wallet = Wallet(deployment.node, _key(member), estimate=False)
    flow = PowerFlow(Network.from_bytes(read().networks()[1]))
    for period in _PERIODS:
        for round_ in range(_SETTINGS.rounds + 1):
            step.wait()
            book = read()
            contest = book.contests(period)[0]
            if round_ == 0:
                problem = SlotProblem(flow, Task.from_bytes(contest.opened.task))
                island = Island(member, problem, Breeding(_SETTINGS, len(book.islands())), period)
            flags = island.review([one for one in contest.entries if one.round == round_ - 1])
            calls = pool.flag([(contest.opened, flag) for flag in flags])
            if round_ < _SETTINGS.rounds and (entry := island.evolve(round_)):
                calls += pool.post([(contest.opened, entry)])
            for call in calls:
                wallet.send(call)
            step.wait()


def _found(node: Node, wallet: Wallet, members: int) -> Deployment:
    schedule = Schedule.usual(1_700_006_400, 60, 1)
    terms = Terms.usual(schedule, Rule(), members, "dispatch").changed(
        chain_origin=node.block().time, market_origin=schedule.commit_from(0), chain_seconds=100
    )
    description = Description(
        market="dispatch", timezone=ZoneInfo("UTC"), currency="EUR", auction=AuctionSettings()
    )
    roles = Roles.from_abi((wallet.key.address,) * 5)
    founded = Founded(terms=terms, roles=roles, description=description)
    deployment = deploy(node, wallet, founded, with_genome_pool=True)
    addresses = [_key(member).address for member in range(members)]
    Relay(deployment, wallet).admit([(at, Meter(key=at, capacity_wh=MAX_WH)) for at in addresses])
    return deployment


def _papers_slot() -> tuple[SlotProblem, Confirm]:
    """A minute of the paper's case in which both ampacity and voltage bind."""
    # Imported here, so that the islands' processes do without pandapower.
    import numpy as np

    from commonwatt.grid.confirmation import Confirmation
    from commonwatt.grid.conversion import convert
    from commonwatt.grid.village import UNITS
    from commonwatt.model.dispatch import Bid, CostCurve
    from scripts.cases.dispatch import paper_net

    net = paper_net("both")
    net_wh = np.rint(net.load.p_mw.to_numpy() * 1e6 / 60).astype(np.int64)
    net.load["in_service"] = False
    network, _ = convert(Path("village"), net, net.load.bus.tolist(), reactive_ratio=0.484)
    bids = tuple(
        Bid(
            node - 1,
            1,
            round(max_mw * 1e6 / 60),
            round(max_mvar * 1e6 / 60),
            CostCurve(0, int(1000 * unit.cost_per_mw), 0),
        )
        for (node, unit), max_mw, max_mvar in zip(
            UNITS.items(), net.sgen.max_p_mw, net.sgen.max_q_mvar, strict=True
        )
    )
    task = Task(60, 100_000, 100_000, 0, net_wh, np.zeros_like(net_wh), bids)
    return SlotProblem(PowerFlow(network), task), Confirmation(net, net.load.bus.tolist()).holds


def _operate(
    deployment: Deployment, wallet: Wallet, problem: SlotProblem, confirm: Confirm, step: Barrier
) -> list[float]:
    pool, read, terms, seconds = GenomePool(deployment), _reader(deployment), deployment.terms, []
    for period in _PERIODS:
        clock = ContestClock(terms.schedule, period, _SETTINGS.rounds)
        started = time.perf_counter()
        for round_ in range(_SETTINGS.rounds + 1):
            deployment.node.set_time(terms.block_time(clock.round_start(round_)))
            if round_ == 0:
                wallet.send(*pool.open(period, _SETTINGS.rounds, {0: problem.task.to_bytes()}))
            step.wait()
            step.wait()
        deployment.node.set_time(terms.block_time(clock.results_from))
        winner = decide(problem, read().contests(period)[0].entries, confirm)
        assert winner is not None
        wallet.send(*pool.close(period, {0: winner}))
        seconds.append(time.perf_counter() - started)
    return seconds[1:]


def main() -> None:
    problem, confirm = _papers_slot()
    owners, spawn = problem.task.owners, multiprocessing.get_context("spawn")
    with start_node("anvil") as url:
        node, operator = Node.at(url), Key.simulated(0, "operator")
        for key in (operator, *map(_key, owners)):
            fund(node, key.address)
        wallet = Wallet(node, operator, estimate=False)
        deployment = _found(node, wallet, len(problem.task.net_wh))
        pool = GenomePool(deployment)
        for call in pool.publish_network(problem.flow.network.to_bytes()) + pool.enrol(owners):
            wallet.send(call)
        step = spawn.Barrier(len(owners) + 1, timeout=_PATIENCE_SECONDS)
        for member in owners:
            arguments = (url, deployment.address, member, step)
            spawn.Process(target=_island, args=arguments, daemon=True).start()
        seconds = _operate(deployment, wallet, problem, confirm, step)
    print(
        f"a dispatch round of {len(owners)} islands on anvil: median "
        f"{statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s of {len(seconds)}"
    )


if __name__ == "__main__":
    main()
