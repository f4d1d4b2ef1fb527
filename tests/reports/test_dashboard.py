import gzip
import json
import re
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from commonwatt.audit.sources import Audit, NodeAudit
from commonwatt.audit.verdict import Finding, Verdict
from commonwatt.grid.conversion import convert
from commonwatt.grid.village import village_net
from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from commonwatt.ledger.state import genomes
from commonwatt.ledger.state.records import PaymentTerms
from commonwatt.markets.dispatch.task import Task
from commonwatt.model.dispatch import Bid, CostCurve
from commonwatt.model.errors import InputError
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.totals import member_totals
from commonwatt.reports import wording
from commonwatt.reports.dashboard.board import Board
from commonwatt.reports.dashboard.feeder import ledger_feeder_section
from commonwatt.reports.dashboard.lifetime import Lifetime
from commonwatt.reports.dashboard.server import serving
from commonwatt.reports.dashboard.view import View
from commonwatt.reports.dashboard.watch import Watch
from commonwatt.reports.section import Section
from commonwatt.tcp import Address
from tests.contracts.world import World, orders_of, readings_of
from tests.reports.paper_ledger import PaperLedger
from tests.reports.reading import text_of

ANY_PORT = Address("127.0.0.1", 0)


def watch_of(audit):
    return Watch(audit, View("commonwatt audit", is_live=True))


def shown(ledger):
    books = ledger.audited()
    return text_of(watch_of(Audit(books.verdict, books)).board.page())


def ask(url, path, method="GET", headers=None):
    connection = HTTPConnection(urlsplit(url).netloc)
    connection.request(method, path, headers=headers or {})
    with connection.getresponse() as answer:
        return answer.status, answer.read()


def test_it_follows_a_period_through_its_phases_and_a_reorganisation():
    world = World(InProcessNode())
    poll = NodeAudit(world.deployment).poll
    watch = watch_of(poll())

    def now():
        watch.update(poll)
        return text_of(watch.board.page())

    assert "Current period Not begun" in now()
    assert "Phase of period 0 Sealed orders" in now()
    assert "Nothing has been settled yet" in now()

    orders = orders_of([(-1000, 60_000), (0, 0)], [(700, 120_000), (0, 0)], [(0, 0), (0, 0)])
    world.order(0, orders)
    world.post_trades(0, orders, (0, 0, 1, 400, 90_000))
    assert "Phase of period 0 Clearing" in now()
    assert "0 Clearing 15 Nov 2023, 00:00 0 2 2 0.40 0.0900" in now()

    world.advance_to(world.schedule.start(0))
    assert "A kWh from the grid 0.1620 EUR and 0.0500" in now()

    world.meter(0, readings_of([(0, 10**6), (0, 0)], [(700_000, 0), (0, 0)], [(500_000, 0), None]))
    assert "0 Due to be settled" in now()
    snapshot = world.node.request("evm_snapshot")
    world.settle(0)
    assert "Energy shared 1,000.0 kWh" in now()
    assert "2 −59.75 59.75 0.00 21.25 416.6 0.0 1 Member" in now()

    world.node.request("evm_revert", snapshot)
    assert "Nothing has been settled yet" in now()
    assert "The audit is clean" in now()


def test_a_node_that_has_lost_the_contracts_is_an_outage():
    node = InProcessNode()
    empty = node.request("evm_snapshot")
    poll = NodeAudit(World(node).deployment).poll
    watch = watch_of(poll())
    node.request("evm_revert", empty)
    watch.update(poll)
    assert re.search("The node cannot be read .* Bills and balances", text_of(watch.board.page()))


def test_sums_kept_up_to_date_equal_fresh_ones():
    ledger, lifetime = PaperLedger(), Lifetime()
    for period, seed, without in [(0, 0, None), (2, 0, 1), (1, 0, None), (2, 5, None), (0, 0, 2)]:
        ledger.settle(period, seed, without)
        results = ledger.audited().results(range(3))
        assert lifetime.totals(ledger.audited()) == (
            member_totals(results),
            results.bills.shared_wh.sum(),
        )


def test_where_nobody_orders_it_has_the_months_and_amounts_of_the_statements():
    ledger = PaperLedger()
    ledger.settle_through("2024-02")
    ledger.pay(1, 1234)
    page = shown(ledger)
    assert not re.search("period|order|block", page, re.IGNORECASE)
    assert re.search("March 2024 Settled until 4 Mar 2024, 00:00 .* February 2024 Settled", page)
    months = [ledger.statements(f"2024-0{number}").members for number in (3, 2, 1)]
    for name, statements in zip(("ana", "ben", "cal"), zip(*months, strict=True), strict=True):
        totals = " ".join(wording.decimal(one.total_cents, 2) for one in statements)
        due = wording.decimal(statements[0].account.due_cents, 2)
        assert re.search(
            f"Amount due .* {name} {due} .* Each month's total .* {name} {totals}", page
        )


def test_flags_and_bans_are_shown_until_the_ban_ends():
    ledger = PaperLedger()
    for member in (0, 1):
        ledger.mirror.apply(
            genomes.Flagged(
                period=0, time=0, slot=0, member=member, round=0, author=2, signature=bytes(64)
            )
        )
    ledger.mirror.apply(genomes.Banned(time=0, member=2, free_from=3))
    assert (
        "ana 0 1 0 May take part ben 0 1 0 May take part cal 2 0 1 Banned until 22 Jan 2024"
        in shown(ledger)
    )
    ledger.settle(2)
    assert "cal 2 0 1 May take part" in shown(ledger)


def test_each_members_standing():
    ledger = PaperLedger(
        tenures={"ana": {"stop_slot": "2024-01-03"}, "cal": {"first_slot": "2024-03-01"}}
    )
    ledger.mirror.apply(PaymentTerms(token=ledger.mirror.roles.operator, credit_limit_nano=10**9))
    ledger.settle(0)
    assert re.search("Has left ben .* Past its credit limit cal .* Joins later", shown(ledger))


def test_an_unusable_network_model_spoils_nothing_else():
    ledger = PaperLedger()
    ledger.mirror.apply(genomes.NetworkPublished(time=0, version=1, network=b"junk"))
    ledger.settle(0)
    assert "network model is unusable: it is cut short" in shown(ledger)


def test_a_winners_reactive_power_still_counts_once_a_member_has_joined():
    model = convert(Path(), village_net(), [16, 4, 8])[0].to_bytes()

    def feeder_facts(members, varh):
        ledger, nothing = PaperLedger(), np.zeros(members, np.int64)
        bid = Bid(0, 1, 1000, 50_000, CostCurve(0, 60_000, 0))
        task = Task(3600, 50_000, 152_000, 0, nothing, nothing, (bid,)).to_bytes()
        place, winner = {"period": 0, "time": 0, "slot": 12}, {"round": 0, "member": 0}
        for record in (
            genomes.Opened(**place, network=1, rounds=1, task=task),
            genomes.Posted(**place, **winner, cost_nano=0, genes=(0, varh), signature=bytes(64)),
            genomes.Closed(**place, **winner),
        ):
            ledger.mirror.apply(record)
        ledger.settle(0)
        books = ledger.audited()
        return ledger_feeder_section(books, model, books.results(range(1))).facts

    assert feeder_facts(2, 50_000) == feeder_facts(3, 50_000) != feeder_facts(3, 0)


def test_records_too_damaged_for_books_still_show_the_verdict():
    audit = Audit(Verdict((Finding("it was cut short"),), {}, (), ()), None)
    assert "The audit failed" in watch_of(audit).board.page()


def test_the_server_only_reads_and_only_under_a_local_name():
    board = Board("Us", "")
    board.show({"one": Section("One"), "two": Section("Two")})
    with serving(board, ANY_PORT) as url:
        first, second = json.loads(ask(url, "/changes")[1])
        changes = json.loads(ask(url, f"/changes?known={first['digest']}")[1])
        assert changes == [first | {"html": None}, second]
        assert (
            gzip.decompress(ask(url, "/", headers={"Accept-Encoding": "gzip"})[1])
            == ask(url, "/")[1]
        )
        assert ask(url, "/", "HEAD") == (200, b"")
        assert ask(url, "/", "POST")[0] == 501
        assert ask(url, "/page.css")[0] == 404
        assert ask(url, "/", headers={"Host": "localhost:80"})[0] == 200
        assert ask(url, "/", headers={"Host": "elsewhere.invalid"})[0] == 403

        taken = Address("127.0.0.1", urlsplit(url).port)
        with pytest.raises(InputError, match="name another port"), serving(board, taken):
            pass


def test_it_shows_the_key_the_fixed_price_and_a_premium_that_is_still_to_come():
    world = World(InProcessNode(), rule=Rule(key="static"), market="pool")
    tariff = Tariff.flat(2, 250_000, 60_000, -20_000, shared_micro=110_000)
    readings = readings_of([(0, 10_000)] * 2, [(7000, 0)] * 2, [(1000, 0)] * 2)
    world.pool(0, readings, tariff, np.array([[0, 0], [5000, 5000], [5000, 5000]]))
    world.relay.publish_tariff(1, tariff)
    page = text_of(watch_of(NodeAudit(world.deployment).poll()).board.page())
    assert "A shared kWh 0.0900 EUR and 0.1100 for its seller" in page
    assert "Energy shared 12.0 kWh" in page
    assert "The community's account −0.24 EUR it has borne more" in page
    assert "“static” key" in page
