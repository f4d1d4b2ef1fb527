"""The audit's own auction agrees with the market's, and finds a fault that the replay repeats."""

from dataclasses import replace

import numpy as np
import pytest

import commonwatt
from commonwatt.audit.auction_reference import Auction, Order, Sale, clear_slot, slot_seed
from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction import books, clearing
from commonwatt.markets.auction.rules import CURVES
from commonwatt.model.errors import ServiceError
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH
from tests.simulation.communities import write_community


def test_the_manuals_example():
    orders = [Order(0, -1000, 70_000), Order(1, 700, 140_000), Order(2, 500, 110_000)]
    ben, cal = clear_slot(Auction(50, 80, "exponential", False), 0, 50_000, 152_000, orders)
    assert ben == Sale(0, 1, 700, 112_627)
    assert (cal.buyer, cal.wh, round(cal.price_micro, -1)) == (2, 300, 110_000)


@pytest.mark.parametrize("bidding", ["simultaneous", "sequential"])
@pytest.mark.parametrize("curve", CURVES)
def test_it_gives_the_markets_trades(curve, bidding):
    """With ties, limits outside the band, closed slots, bands of one price and premiums."""
    traded = 0
    for seed in range(8):
        rng, shape = np.random.default_rng([seed, *curve.encode()]), (7, 12)
        most_wh, step = (MAX_WH, MAX_PRICE_MICRO // 8) if seed == 0 else (900, 30_011)
        low = step * rng.integers(-3, 2, 12)
        tariff = Tariff(low + step * rng.integers(0, 5, 12), low, step * rng.integers(-1, 2, 12))
        wh = rng.integers(-most_wh, most_wh + 1, shape) * (rng.random((7, 1)) < 0.9)
        limits = low + step * rng.integers(0, 5, shape) - rng.integers(0, 2, shape)
        salts, timeline = [rng.bytes(32) for _ in range(7)], Timeline(1_700_000_100, 900, 12)
        lots, rounds = int(rng.integers(1, 51)), int(rng.choice([1, 3, 20, 80, 255]))
        settings = AuctionSettings(lots=lots, rounds=rounds, curve=curve, bidding=bidding)
        trades = clearing.clear_period(settings, timeline, tariff, Orders(wh, limits), salts).trades

        counted = [salt for salt, row in zip(salts, wh, strict=True) if row.any()]
        expected = [
            (slot, *sale)
            for slot in range(12)
            for sale in clear_slot(
                Auction(lots, rounds, curve, bidding == "sequential"),
                slot_seed(timeline.time_of(slot), counted),
                int(low[slot]),
                int(tariff.ceiling_micro[slot]),
                list(map(Order, range(7), wh[:, slot].tolist(), limits[:, slot].tolist())),
            )
        ]
        assert list(trades) == expected
        traded += len(trades)
    assert traded > 50


def timid_buyers(monkeypatch):
    ticks = books._ticks

    def lowered(*limits):
        as_buyer, as_seller = ticks(*limits)
        return as_buyer * 9 // 10, as_seller

    monkeypatch.setattr(books, "_ticks", lowered)


def larger_lots(monkeypatch):
    def make_books(rules, most_lots, *book):
        return books.make_books(rules, most_lots - 1, *book)

    monkeypatch.setattr(clearing, "make_books", make_books)


def fewer_rounds(monkeypatch):
    def make_books(rules, *book):
        return books.make_books(replace(rules, rounds=rules.rounds - 1), *book)

    monkeypatch.setattr(clearing, "make_books", make_books)


@pytest.mark.parametrize("fault", [timid_buyers, larger_lots, fewer_rounds])
def test_a_fault_in_the_clearing_code_fails_the_audit(tmp_path, monkeypatch, fault):
    fault(monkeypatch)
    with pytest.raises(ServiceError, match="reference auction"):
        commonwatt.run_market(write_community(tmp_path), tmp_path / "run", chain="tester")


def test_every_audit_of_a_ledger_takes_the_same_sample(tmp_path):
    summary = commonwatt.run_market(write_community(tmp_path), tmp_path / "run", chain="tester")
    first, second = (commonwatt.audit_run(tmp_path / "run") for _ in range(2))
    assert first == second
    assert first["checked"]["auctions cleared independently"] >= summary["auction"]["auctions"] > 0
