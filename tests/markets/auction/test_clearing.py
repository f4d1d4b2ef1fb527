from dataclasses import replace
from hashlib import sha256
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction.jobs import UNSOLD, Jobs
from commonwatt.markets.auction.rules import CURVES, Rules
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders, invalid_trades
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH
from scripts.cases import auction_rounds
from scripts.cases.auction import Markets, equal_bidders, random_markets, welfare_share

DEFAULTS = AuctionSettings()

any_settings = st.builds(
    AuctionSettings,
    lots=st.sampled_from([1, 7, 50]),
    rounds=st.sampled_from([1, 3, 20, 80]),
    bidding=st.sampled_from(["simultaneous", "sequential"]),
    curve=st.sampled_from(list(CURVES)),
)


def wild_markets(seed):
    """Anything that the contracts admit: closed and one-price bands, limits far outside them."""
    rng = np.random.default_rng(seed)
    members, slots = shape = rng.integers(0, 9), 8
    scale = rng.choice([3, 200_000, MAX_PRICE_MICRO])
    export, import_ = np.sort(rng.integers(-scale, scale + 1, (2, slots)), axis=0)
    fee = rng.choice([0, 0, 1, scale // 2], slots)
    limit = rng.integers(-scale, scale + 1, shape)
    edges = [export, import_ - fee, -MAX_PRICE_MICRO, MAX_PRICE_MICRO]
    limit = np.choose(rng.integers(0, 7, shape), [limit, limit, limit, *edges])
    most_wh = rng.choice([2, 900, MAX_WH])
    wh = rng.integers(-2 * most_wh, 2 * most_wh, shape).clip(-most_wh, most_wh)
    salts = [rng.bytes(32) for _ in range(members)]
    timeline = Timeline(int(rng.integers(2**32)), 900, slots)
    return Markets(timeline, Tariff(import_, export, fee), Orders(wh, limit), salts)


def documented_draw(markets, slot, member):
    salts = [salt for salt, row in zip(markets.salts, markets.orders.wh, strict=True) if row.any()]
    start = markets.timeline.time_of(slot).to_bytes(8, "big")
    seed = int.from_bytes(sha256(start + sha256(b"".join(salts)).digest()).digest()[:8], "big")
    mixed = (seed + (member + 1) * 0x9E3779B97F4A7C15) % 2**64
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB % 2**64
    return mixed ^ mixed >> 31


def documented_trades(auction, markets, slot):
    """docs/explanation/auction.md step by step, in Python's integers."""
    low, high = int(markets.tariff.floor_micro[slot]), int(markets.tariff.ceiling_micro[slot])
    wh, limit = markets.orders.wh[:, slot].tolist(), markets.orders.limit_micro[:, slot].tolist()
    members = sorted(range(len(wh)), key=lambda member: documented_draw(markets, slot, member))
    sellers = [member for member in members if wh[member] < 0 and limit[member] <= high]
    if high < low or not sellers:
        return
    lot_wh = -(min(wh[member] for member in sellers) // auction.lots)
    buyers = [member for member in members if wh[member] >= lot_wh and limit[member] >= low]
    width, offset = high - low, [(min(max(each, low), high) - low) * 65535 for each in limit]
    most = [offset[member] // width if width else 65535 for member in buyers]
    least = {member: -(-offset[member] // width) if width else 0 for member in sellers}
    book = [m for m in sorted(sellers, key=least.get) for _ in range(-wh[m] // lot_wh)]
    columns = most, [wh[member] // lot_wh for member in buyers], [least[m] for m in book]
    rules = Rules(auction.rounds, auction.curve, auction.bidding == "sequential")
    outcomes = auction_rounds.solve(Jobs.single(rules, *(np.array(c, np.int64) for c in columns)))
    sold = [pair for pair in zip(book, outcomes.holder, strict=True) if pair[1] != UNSOLD]
    for (seller, place), lots in groupby(sold):
        price = low + int(outcomes.bid[place]) * width // 65535
        yield slot, seller, buyers[place], len(list(lots)) * lot_wh, price


@settings(max_examples=120)
@given(any_settings, st.integers(0, 2**32).map(wild_markets))
def test_any_orders_clear_as_documented_into_valid_trades(auction, markets):
    trades = markets.clear(auction).trades
    assert invalid_trades(trades, markets.orders, markets.tariff) == []
    expected = [row for slot in range(8) for row in documented_trades(auction, markets, slot)]
    assert list(trades) == expected


def test_the_documented_example():
    wh = np.array([[-1000], [700], [500]])
    orders = Orders(wh, np.array([[70_000], [140_000], [110_000]]))
    salts = [bytes([member]) * 32 for member in range(3)]
    tariff = Tariff.flat(1, 162_000, 50_000, 10_000)
    result = Markets(Timeline(1_750_500_000, 900, 1), tariff, orders, salts).clear(DEFAULTS)
    assert list(result.trades) == [(0, 0, 1, 700, 112_627), (0, 0, 2, 300, 110_000)]
    assert (result.rounds_used[0], result.epsilon_micro[0]) == (50, 40_000)


def test_results_never_change_because_audits_replay_old_ledgers():
    draws = np.frombuffer(b"".join(sha256(b"%d" % n).digest() for n in range(120)), "<u2")
    wh, limit = draws.astype(np.int64).reshape(2, 40, 24)
    orders = Orders(wh % 3001 - 1500, 45_000 + limit % 30 * 4000)
    salts = [bytes([member]) * 32 for member in range(40)]
    markets = Markets(
        Timeline(1_750_500_000, 900, 24), Tariff.flat(24, 162_000, 50_000), orders, salts
    )
    digest = sha256()
    for bidding in ("simultaneous", "sequential"):
        for curve in CURVES:
            trades = markets.clear(AuctionSettings(bidding=bidding, curve=curve)).trades
            digest.update(trades.table().astype("<i8").tobytes())
    assert digest.hexdigest()[:16] == "6cd6d69d1ab6113b"


def test_welfare_is_within_a_hundredth_of_the_uniform_price_optimum():
    markets = random_markets(seed=0, slots=100)
    shares = welfare_share(markets.orders, markets.clear(DEFAULTS).trades, DEFAULTS.lots)
    assert shares.mean() >= 0.99
    assert shares.max() <= 1


def test_equal_buyers_win_equally_often():
    wins = np.bincount(equal_bidders(0, bidders=5, slots=3000).clear(DEFAULTS).trades.buyer)[1:]
    assert (len(wins), wins.sum()) == (5, 3000)
    assert chisquare(wins).pvalue > 0.01


def test_equal_sellers_win_equally_often():
    markets = equal_bidders(0, bidders=5, slots=3000)
    mirrored = Orders(-markets.orders.wh, 180_000 - markets.orders.limit_micro)
    trades = replace(markets, orders=mirrored).clear(AuctionSettings(lots=1)).trades
    wins = np.bincount(trades.seller)[1:]
    assert (len(wins), wins.sum()) == (5, 3000)
    assert chisquare(wins).pvalue > 0.01


def test_every_revealed_salt_moves_the_ties():
    markets = equal_bidders(0, bidders=3, slots=30)
    winners = markets.clear(DEFAULTS).trades.buyer.tolist()
    for member in range(4):
        salts = [*markets.salts[:member], bytes(32), *markets.salts[member + 1 :]]
        assert replace(markets, salts=salts).clear(DEFAULTS).trades.buyer.tolist() != winners


@pytest.mark.parametrize("salt", [None, bytes(32)])
def test_padding_with_idle_slots_and_members_changes_nothing(salt):
    markets = equal_bidders(0, bidders=4, slots=10)
    orders = markets.orders
    padded = Markets(
        Timeline(0, 900, 13),
        Tariff.flat(13, 162_000, 50_000),
        Orders(np.pad(orders.wh, (0, 3)), np.pad(orders.limit_micro, (0, 3))),
        [*markets.salts, salt, salt, salt],
    )
    assert list(padded.clear(DEFAULTS).trades) == list(markets.clear(DEFAULTS).trades)


def test_a_large_market_needs_fewer_trades_than_it_has_traders():
    markets = random_markets(seed=2, members=1500, slots=3)
    trades = markets.clear(DEFAULTS).trades
    assert invalid_trades(trades, markets.orders, markets.tariff) == []
    for slot in range(3):
        held = trades.where(trades.slot == slot)
        assert 100 < len(held) < len({*held.seller, *held.buyer})


def test_a_slot_with_one_side_only_holds_no_auction():
    orders = Orders(np.array([[100, -100, 0]] * 2), np.full((2, 3), 100_000))
    result = Markets.of(orders, np.random.default_rng(0)).clear(DEFAULTS)
    assert len(result.trades) == 0
    assert result.rounds_used.tolist() == result.epsilon_micro.tolist() == [0, 0, 0]
