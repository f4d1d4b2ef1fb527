"""The distributed search, against the central programme and against the game's definition."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy.optimize import minimize

from commonwatt.markets.equilibrium.central import solve_centrally
from commonwatt.markets.equilibrium.coordinator import Coordinator
from commonwatt.markets.equilibrium.game import (
    GameRules,
    Generation,
    Link,
    links_of,
)
from commonwatt.markets.equilibrium.graph import open_links
from commonwatt.markets.equilibrium.messages import Call, Offer, Report
from commonwatt.markets.equilibrium.player import Player
from commonwatt.markets.equilibrium.search import search
from scripts.cases.equilibrium import sample_prosumers
from scripts.cases.equilibrium_costs import meter_kwh, own_cost, potential


def make_terms(slots=24, tie_line=0.0, fee=0.0, bounds=(-np.inf, np.inf), wardrop=False):
    flat = np.ones(slots)
    return GameRules(0.162 * flat, 0.05 * flat, fee * flat, flat > 0, tie_line, *bounds, wardrop)


def distance(found, reference, part):
    one, other = ([getattr(own, part) for own in strategies] for strategies in (found, reference))
    return np.linalg.norm(np.subtract(one, other)) / np.linalg.norm(other)


def aggregate_kwh(strategies):
    return np.sum([own.grid_kwh for own in strategies], axis=0)


def assert_feasible(terms, prosumers, links, strategies):
    bought = {}
    for prosumer, own in zip(prosumers, strategies, strict=True):
        assert own.generated_kwh + meter_kwh(own) == pytest.approx(
            prosumer.load_kwh + own.stored_kwh, abs=1e-7
        )
        assert (
            0 <= own.generated_kwh.min() <= own.generated_kwh.max() <= prosumer.generation.max_kwh
        )
        if unit := prosumer.storage:
            load = own.stored_kwh
            gain = np.minimum(load * unit.efficiency, load / unit.efficiency)
            charge = unit.initial_kwh + gain.cumsum()
            assert np.abs(load).max() <= unit.power_kwh + 1e-7
            assert -1e-4 <= charge.min() <= charge.max() <= unit.capacity_kwh + 1e-4
            assert charge[-1] >= unit.final_kwh - 1e-7
        for link, kwh in zip(links_of(prosumer.member, links), own.bought_kwh, strict=True):
            assert np.abs(kwh).max() <= link.limit_kwh + 1e-12
            bought[prosumer.member, link.other(prosumer.member)] = kwh
    for (buyer, seller), kwh in bought.items():
        assert kwh == pytest.approx(-bought[seller, buyer], abs=1e-12)
    total = aggregate_kwh(strategies)
    assert terms.grid_min_kwh <= total.min() <= total.max() <= terms.grid_max_kwh


def bounded(terms, prosumers, links):
    """Prices tempt the community to a peak each way, and bounds forbid both."""
    flat = aggregate_kwh(solve_centrally(terms, prosumers, links))
    hour = np.arange(24)
    terms = replace(
        terms,
        import_price=np.where(hour == 20, 0.06, terms.import_price),
        export_price=np.where(hour == 13, 0.15, terms.export_price),
    )
    tempted = aggregate_kwh(solve_centrally(terms, prosumers, links))
    assert tempted.min() < flat.min() - 2 < flat.max() + 2 < tempted.max()
    return replace(terms, grid_min_kwh=flat.min() - 1, grid_max_kwh=flat.max() + 1)


@pytest.mark.parametrize("count", [10, 20])
@pytest.mark.parametrize("case", ["plain", "fee", "limits", "bounds"])
def test_search_reaches_the_central_programme(count, case):
    prosumers, links = sample_prosumers(count, seed=count), open_links(range(count))
    terms = make_terms(tie_line=0.02 / count, fee=0.01 * (case == "fee"))
    if case == "limits":
        links = [Link(link.ends, limit_kwh=0.5) for link in links]
    if case == "bounds":
        terms = bounded(terms, prosumers, links)

    found = search(terms, prosumers, links, 3000).strategies
    reference = solve_centrally(terms, prosumers, links)
    best = potential(terms, prosumers, reference)
    assert potential(terms, prosumers, found) == pytest.approx(best, rel=0.001)
    assert distance(found, reference, "generated_kwh") < 0.01
    assert distance(found, reference, "grid_kwh") < 0.01
    assert_feasible(terms, prosumers, links, found)


def test_sparse_open_graph_is_as_good_as_pooled_trades():
    terms, prosumers = make_terms(tie_line=0.002, fee=0.01), sample_prosumers(12)
    terms = replace(terms, is_open=np.arange(24) != 12)
    found = search(terms, prosumers, open_links(range(12)), 3000).strategies
    pooled = solve_centrally(terms, prosumers, None)
    assert distance(found, pooled, "grid_kwh") < 0.01
    assert not any(own.bought_kwh[:, 12].any() for own in found)
    assert found[0].link_price[0, 19] == pytest.approx(pooled[0].link_price[0, 19], abs=1e-4)


@pytest.mark.parametrize("size", [0.1, 1, 100])
def test_search_converges_where_only_the_aggregate_load_has_a_price(size):
    terms = replace(make_terms(tie_line=0.01), import_price=np.zeros(24), export_price=np.zeros(24))
    prosumers = [replace(one, load_kwh=size * (one.load_kwh + 5)) for one in sample_prosumers(6)]
    found = search(terms, prosumers, open_links(range(6)), 1500).strategies
    assert distance(found, solve_centrally(terms, prosumers, None), "grid_kwh") < 0.01


def test_wardrop_is_another_equilibrium():
    prosumers, links = sample_prosumers(6), open_links(range(6))
    nash, wardrop = (make_terms(tie_line=0.004, wardrop=wanted) for wanted in (False, True))
    found = aggregate_kwh(search(wardrop, prosumers, links, 3000).strategies)
    assert found == pytest.approx(
        aggregate_kwh(solve_centrally(wardrop, prosumers, links)), abs=0.01
    )
    assert np.abs(found - aggregate_kwh(solve_centrally(nash, prosumers, links))).max() > 0.2


def best_alone(terms, prosumer, own, others_kwh):
    """Its least cost if the others stay as they are, which fixes its trades too.

    Written from the game's definition, for a general solver, in generation, draw, feed, import
    and export.
    """
    unit, store, slots = prosumer.generation, prosumer.storage, terms.slots
    one, zero, so_far = np.eye(slots), np.zeros((slots, slots)), np.tri(slots)
    balance = np.hstack((one, -one, one, one, -one))
    charge = np.hstack((zero, so_far * store.efficiency, -so_far / store.efficiency, zero, zero))
    least = np.append(np.zeros(slots - 1), store.final_kwh)
    need_kwh = prosumer.load_kwh - own.bought_kwh.sum(axis=0)

    def cost(choice):
        made, _, _, bought, sold = choice.reshape(5, slots)
        grid = bought - sold
        return (
            (unit.linear + unit.quadratic * made) @ made
            + terms.import_price @ bought
            - terms.export_price @ sold
            + terms.tie_line * (others_kwh + grid) @ grid
        )

    tops = (unit.max_kwh, store.power_kwh, store.power_kwh, None, None)
    found = minimize(
        cost,
        np.zeros(5 * slots),
        method="SLSQP",
        bounds=[(0, top) for top in tops for _ in range(slots)],
        constraints=[
            {"type": "eq", "fun": lambda x: balance @ x - need_kwh},
            {"type": "ineq", "fun": lambda x: store.initial_kwh + charge @ x - least},
            {"type": "ineq", "fun": lambda x: store.capacity_kwh - store.initial_kwh - charge @ x},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert found.success
    return found.fun


@pytest.mark.parametrize("wardrop", [False, True])
def test_nobody_gains_by_deviating_alone_from_the_nash_equilibrium(wardrop):
    terms = make_terms(8, tie_line=0.002, wardrop=wardrop)
    everything = replace(sample_prosumers(1, 8)[0], generation=Generation(30, 0.1, 0.01))
    prosumers = [
        replace(everything, member=one.member, load_kwh=one.load_kwh + 8)
        for one in sample_prosumers(4, 8)
    ]
    found = search(terms, prosumers, open_links(range(4)), 3000).strategies
    total, gains = aggregate_kwh(found), []
    for prosumer, own in zip(prosumers, found, strict=True):
        cost = own_cost(terms, prosumer, own) + terms.tie_line * total @ own.grid_kwh
        gains.append(cost - best_alone(terms, prosumer, own, total - own.grid_kwh))
    # The Wardrop equilibrium shows that this check can fail.
    assert max(gains) > 0.005 if wardrop else max(np.abs(gains)) < 0.0005


ADAPTERS = {kind: TypeAdapter(kind) for kind in (Call, Offer, Report)}


def sent(message):
    return ADAPTERS[type(message)].validate_json(ADAPTERS[type(message)].dump_json(message))


@pytest.mark.parametrize("text", ["[1e13]", "[NaN]", '["1 kWh"]', "[[1]]", "1"])
def test_a_report_that_holds_no_energies_is_refused(text):
    with pytest.raises(ValidationError):
        ADAPTERS[Report].validate_json(f'{{"grid_kwh": {text}, "gap_kwh": 0, "unrest": 0}}')


def test_messages_of_the_wrong_length_count_as_lost():
    terms, links = make_terms(), open_links(range(2))
    agent, coordinator = Player(terms, sample_prosumers(2)[0], links), Coordinator(terms, [0, 1], 9)
    call = coordinator.collect({0: agent.introduce(), 1: Report(np.zeros(3), 0, 0)})
    assert call.members == (0,)
    agent.propose(replace(call, members=(0, 1)))
    assert agent.hear({1: Offer(np.zeros(3), np.zeros(0))}).unheard == (1,)


def carry(terms, prosumers, links, arrives):
    """The search over a network that loses what `arrives(round, sender, receiver)` refuses.

    Every message travels as JSON. A report has no receiver.
    """
    agents = [Player(terms, prosumer, links) for prosumer in prosumers]
    coordinator = Coordinator(terms, range(len(agents)), 3000)
    call = coordinator.collect({agent.member: sent(agent.introduce()) for agent in agents})
    while call.verdict == "searching":
        inboxes, round_ = defaultdict(dict), coordinator.round
        for sender in call.members:
            for receiver, offer in agents[sender].propose(sent(call)).items():
                if arrives(round_, sender, receiver):
                    inboxes[receiver][sender] = sent(offer)
        reports = {member: sent(agents[member].hear(inboxes[member])) for member in call.members}
        call = coordinator.collect(
            {m: one for m, one in reports.items() if arrives(round_, m, None)}
        )
    return call, [agents[member].strategy() for member in call.members]


def test_the_others_finish_when_a_household_goes_silent():
    prosumers, links = sample_prosumers(10), open_links(range(10))
    rest = [one for one in prosumers if one.member != 3]
    rest_links = [link for link in links if 3 not in link.ends]
    terms = make_terms(tie_line=0.002)
    peak_kwh = aggregate_kwh(solve_centrally(terms, rest, rest_links)).max()
    terms = replace(terms, grid_max_kwh=0.97 * peak_kwh)

    call, found = carry(terms, prosumers, links, lambda at, sender, _: sender != 3 or at < 25)
    assert (call.verdict, call.members) == ("converged", tuple(one.member for one in rest))
    assert distance(found, solve_centrally(terms, rest, rest_links), "grid_kwh") < 0.01
    assert np.sum([own.bought_kwh.sum(axis=0) for own in found], axis=0) == pytest.approx(
        0, abs=1e-9
    )


def test_a_lost_offer_closes_its_link_at_both_ends():
    terms, prosumers, links = make_terms(tie_line=0.002), sample_prosumers(6), open_links(range(6))

    def arrives(*message):
        return message != (9, *links[0].ends)

    call, found = carry(terms, prosumers, links, arrives)
    assert (call.verdict, call.cut, len(call.members)) == ("converged", (links[0].ends,), 6)
    assert_feasible(terms, prosumers, [Link(links[0].ends, 0), *links[1:]], found)


def test_the_search_fails_when_everyone_is_silent():
    call, _ = carry(make_terms(), sample_prosumers(3), [], lambda at, *_: at < 2)
    assert call.verdict == "failed"


def test_bounds_that_cannot_be_kept_give_no_equilibrium():
    terms, prosumers = make_terms(bounds=(-np.inf, -50)), sample_prosumers(3)
    assert search(terms, prosumers, open_links(range(3)), 200).strategies is None
    assert solve_centrally(terms, prosumers, None) is None


@pytest.mark.parametrize("count", [1, 2, 3, 50])
def test_open_graph_is_sparse_and_survives_any_one_loss(count):
    links = open_links(range(count))
    assert all(len(links_of(member, links)) <= 6 for member in range(count))
    for gone in range(count if count > 1 else 0):
        reached = {(gone + 1) % count}
        for _ in range(count):
            reached |= {end for link in links if reached & set(link.ends) for end in link.ends} - {
                gone
            }
        assert len(reached) == count - 1
