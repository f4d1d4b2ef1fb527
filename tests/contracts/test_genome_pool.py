"""GenomePool.sol, and that the pool in memory has the same rules."""

import random
from pathlib import Path

import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data

from commonwatt.grid.opf_case import opf_case
from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from commonwatt.ledger.contracts import genome_pool
from commonwatt.ledger.contracts.genome_pool import GenomeDigests, GenomePool
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.ledger.state.genomes import pack_genes
from commonwatt.markets.dispatch.contest import decide
from commonwatt.markets.dispatch.island import Breeding, Island
from commonwatt.markets.dispatch.pool import Electorate, LocalContest
from commonwatt.markets.dispatch.standalone import OpfProblem
from commonwatt.model.dispatch import Bid, ContestClock, CostCurve, Entry, Flag
from scripts.cases.dispatch import PAPER_CASES, Liar
from tests.contracts.world import World, refused
from tests.grid.nets import village

ROUNDS = 2
BID = Bid(1, 5, 900, 30, CostCurve(7, 60_000, 2000))


class Table:
    """Seven members, of which 0 to 5 are islands. A stranger relays what they sign."""

    def __init__(self, **terms):
        self.world = World(
            InProcessNode(), members=7, period_slots=1, with_genome_pool=True, **terms
        )
        self.pool = GenomePool(self.world.deployment, self.world.keys)
        self.operate(self.pool.publish_network(b"network") + self.pool.enrol(range(6)))

    def operate(self, calls):
        for call in calls:
            self.world.send(call)

    def relay(self, calls):
        for call in calls:
            self.world.send(call, by=self.world.stranger)

    def clock(self, period=0):
        return ContestClock(self.world.schedule, period, ROUNDS)

    def book(self):
        return GenomeMirror(self.world.mirror())

    def open(self, period=0, task=b"task"):
        self.world.advance_to(self.clock(period).bids_by)
        self.operate(self.pool.open(period, ROUNDS, {0: task}))
        self.opened = self.book().contests(period)[0].opened

    def post(self, *entries):
        self.relay(self.pool.post([(self.opened, one) for one in entries]))

    def flag(self, *flags):
        self.relay(self.pool.flag([(self.opened, one) for one in flags]))

    def contest(self):
        return self.book().contests(self.opened.period)[0]


@pytest.fixture(scope="module")
def laid():
    return Table()


@pytest.fixture
def table(laid):
    snapshot = laid.world.node.request("evm_snapshot")
    yield laid
    laid.world.node.request("evm_revert", snapshot)


def entry(author, round_=0, cost_nano=-5):
    return Entry(round_, author, cost_nano, (author, -(2**31)))


def test_two_liars_of_six_are_banned_on_the_chain_and_the_result_stands(table):
    problem = OpfProblem(opf_case(Path("both"), village(*PAPER_CASES["both"])))
    islands = [Island(member, problem, Breeding(DispatchSettings(), 6), 0) for member in range(6)]
    players = [Liar(one, (0, 1)) if one.member < 2 else one for one in islands]
    table.open()
    for round_ in range(ROUNDS + 1):
        table.world.advance_to(table.clock().round_start(round_))
        news = [one for one in table.contest().entries if one.round == round_ - 1]
        table.flag(*(flag for player in players for flag in player.review(news)))
        if round_ < ROUNDS:
            table.post(*filter(None, (player.evolve(round_) for player in players)))
    book, contest = table.book(), table.contest()
    assert [book.may_play(member, 0) for member in range(6)] == [False] * 2 + [True] * 4
    assert {flag.author for flag in contest.flags} == set(range(6))
    winner = decide(problem, contest.entries, problem.case.confirmation.holds)
    assert winner.cost_nano == pytest.approx(-11.463127e9, rel=0.003)


def test_half_of_the_islands_cannot_ban_however_often_they_flag(table):
    table.open()
    table.post(entry(5))
    table.world.advance_to(table.clock().round_start(1))
    table.post(entry(5, 1))
    table.flag(*[Flag(round_, 5, member) for round_ in (0, 1) for member in (0, 1, 2, 0, 6)])
    assert len(table.contest().flags) == 6
    assert table.book().may_play(5, 0)


def test_a_liar_has_one_place_and_cannot_take_anothers(table):
    table.open()
    table.post(entry(2), entry(0), entry(0, cost_nano=-99), entry(6), entry(3))
    assert table.contest().entries == [entry(2), entry(0), entry(3)]
    forger = GenomePool(table.world.deployment, [table.world.keys[0]] * 7)
    with refused("BadSignature", member=4):
        table.relay(forger.post([(table.opened, entry(4))]))
    with refused("BadSignature", member=4):
        table.relay(forger.flag([(table.opened, Flag(0, 2, 4))]))
    with refused("BadSignature", member=1):
        table.relay(
            table.pool.post(
                [
                    (
                        table.opened.model_validate(table.opened.model_dump() | {"task": b"other"}),
                        entry(1),
                    )
                ]
            )
        )
    with refused("NoSuchGenome", author=1):
        table.flag(Flag(0, 1, 0))


def test_a_ban_lasts_a_day(table):
    table.open()
    table.post(entry(5))
    table.flag(*[Flag(0, 5, member) for member in range(5)])
    for period, plays in ((24, False), (25, True)):
        table.open(period)
        table.post(entry(5), entry(0))
        table.flag(Flag(0, 0, 5))
        contest = table.contest()
        assert (entry(5) in contest.entries, bool(contest.flags)) == (plays, plays)
        assert table.book().may_play(5, period) == plays


def test_the_block_clock_times_every_step(table):
    clock, world, pool = table.clock(), table.world, table.pool
    with refused("NotNow"):
        table.relay(pool.place_bids(0, [BID]))
    world.advance_to(clock.bids_by - 1)
    table.relay(pool.place_bids(0, [BID, BID._replace(max_wh=6)]))
    with refused("NotNow"):
        table.operate(pool.open(0, ROUNDS, {0: b""}))
    table.open()
    assert table.book().bids(0) == [BID]
    with refused("NotNow"):
        table.relay(pool.place_bids(0, [BID._replace(member=2)]))
    world.advance_to(clock.round_start(1) - 1)
    table.post(entry(0))
    with refused("NotNow"):
        table.post(entry(0, 1))
    world.advance_to(clock.round_start(1))
    with refused("NotNow"):
        table.post(entry(1))
    world.advance_to(clock.results_from - 1)
    with refused("NotNow"):
        table.post(entry(1, ROUNDS))
    with refused("NotNow"):
        table.operate(pool.close(0, {0: entry(0)}))
    table.flag(Flag(0, 0, 1))
    world.advance_to(clock.results_from)
    with refused("NotNow"):
        table.flag(Flag(0, 0, 2))
    with refused("NoSuchGenome"):
        table.operate(pool.close(0, {0: entry(1)}))
    table.operate(pool.close(0, {0: entry(0)}))
    assert table.contest().winner == entry(0)
    with refused("NotOpen"):
        table.operate(pool.close(0, {0: None}))


def test_only_the_operator_runs_contests_and_cannot_swap_a_task(table):
    pool = table.pool
    table.open()
    for calls in (
        pool.publish_network(b""),
        pool.enrol([6]),
        pool.open(0, 1, {0: b""}),
        pool.close(0, {0: None}),
    ):
        with refused("NotHolder"):
            table.relay(calls)
    with refused("AlreadyOpened"):
        table.operate(pool.open(0, 1, {0: b"another"}))
    with refused("BadSlot"):
        table.operate(pool.open(0, 1, {1: b""}))


@pytest.mark.parametrize("seed", range(2))
def test_the_pool_in_memory_takes_what_the_contract_takes(table, seed):
    rng, electorate = random.Random(seed), Electorate(period_seconds=3600)
    electorate.enrol(range(6))
    table.world.send(table.world.deployment.community.call("remove", 4, seed))
    twin = LocalContest(electorate, 0, {0, 1, 2, 3, 5, 6} | ({4} if seed else set()))
    table.open()
    for round_ in range(ROUNDS):
        table.world.advance_to(table.clock().round_start(round_))
        entries = [entry(rng.randrange(7), round_, cost) for cost in range(9)]
        table.post(*entries)
        list(map(twin.post, entries))
        flags = [Flag(*rng.choice(twin.entries[-3:])[:2], rng.randrange(7)) for _ in range(16)]
        table.flag(*flags)
        list(map(twin.flag, flags))
    book, contest = table.book(), table.contest()
    assert (contest.entries, contest.flags) == (twin.entries, twin.flags)
    for period in (0, 24, 25):
        playing = [book.may_play(member, period) for member in range(6)]
        assert playing == [electorate.may_play(member, period) for member in range(6)]
        assert all(playing) == (period == 25)


def test_the_digests_are_eip_712(table):
    table.open()
    signing, opened = table.world.signing, table.opened
    digests, head = GenomeDigests(signing), (0, 0, opened.digest[:30])
    domain = {
        "name": "Commonwatt",
        "version": "1",
        "chainId": signing.chain_id,
        "verifyingContract": signing.links.genome_pool,
    }
    for signature, values, digest in (
        (genome_pool.BID, (3, *BID[:4], *BID.curve), digests.bid(3, BID)),
        (
            genome_pool.GENOME,
            (*head, 1, 2, -5, pack_genes(entry(2).genes)),
            digests.entry(opened, entry(2, 1)),
        ),
        (genome_pool.FLAG, (*head, 1, 3, 2), digests.flag(opened, Flag(1, 2, 3))),
    ):
        name, listed = signature.rstrip(")").split("(")
        fields = [
            dict(zip(("type", "name"), field.split(), strict=True)) for field in listed.split(",")
        ]
        message = {field["name"]: value for field, value in zip(fields, values, strict=True)}
        typed = encode_typed_data(domain, {name: fields}, message)
        assert Account.sign_message(typed, table.world.keys[0].secret).message_hash == digest


def test_removals_during_a_contest_do_not_shrink_its_quorum(table):
    table.open()
    table.post(entry(5))
    for member in (3, 4):
        table.world.call("remove", member, 0)
    table.flag(*[Flag(0, 5, member) for member in (0, 1, 2)])
    assert table.book().may_play(5, 0)
    table.flag(Flag(0, 5, 3))
    assert not table.book().may_play(5, 0)
