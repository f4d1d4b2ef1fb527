import numpy as np
import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data

from commonwatt.ledger.chain.keys import Key, signer_of
from commonwatt.ledger.contracts.signing import Signing
from commonwatt.ledger.state import cells, messages
from commonwatt.ledger.state.fields import bitmap_of, members_in
from commonwatt.ledger.state.terms import Keys, Links
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders
from tests.model.cases import random_case

KEY = Key.simulated(0, "test")
COMMUNITY, BOOK, SETTLEMENT = ("0x" + digit * 40 for digit in "123")
SIGNING = Signing(77, COMMUNITY, Links.from_abi((BOOK, SETTLEMENT, BOOK, BOOK)))
NEW_KEYS = Keys(key=BOOK, meter_key=SETTLEMENT, capacity_wh=9)


@pytest.mark.parametrize(
    ("message_type", "contract", "values", "digest"),
    [
        (
            messages.COMMITMENT,
            BOOK,
            (5, 2, True, b"s" * 32),
            SIGNING.commitment_digest(5, 2, True, b"s" * 32),
        ),
        (
            messages.READINGS,
            SETTLEMENT,
            (5, 2, 3, True, b"row"),
            SIGNING.reading_digest(5, 2, 3, True, b"row"),
        ),
        (
            messages.REKEY,
            COMMUNITY,
            (2, 4, BOOK, SETTLEMENT, 9),
            SIGNING.rekey_digest(2, 4, NEW_KEYS),
        ),
        (messages.VETO, COMMUNITY, (2, 4), SIGNING.veto_digest(2, 4)),
    ],
    ids=["commitment", "readings", "rekey", "veto"],
)
def test_any_eip_712_wallet_signs_the_same(message_type, contract, values, digest):
    name, listed = message_type.removesuffix(")").split("(")
    fields = [
        dict(zip(("type", "name"), field.split(), strict=True)) for field in listed.split(",")
    ]
    domain = {"name": "Commonwatt", "version": "1", "chainId": 77, "verifyingContract": contract}
    message = {field["name"]: value for field, value in zip(fields, values, strict=True)}
    signed = Account.sign_message(encode_typed_data(domain, {name: fields}, message), KEY.secret)
    assert signed.message_hash == digest
    assert KEY.sign(digest) == signed.r.to_bytes(32) + (signed.s | (signed.v - 27) << 255).to_bytes(
        32
    )
    assert signer_of(digest, KEY.sign(digest)) == Account.from_key(KEY.secret).address.lower()


def test_a_simulations_keys_are_marked_and_no_key_shows_its_secret():
    assert KEY.is_simulated
    assert not Key.random().is_simulated
    assert KEY.secret.hex() not in repr(KEY)


@pytest.mark.parametrize("seed", range(4))
def test_cells_come_back_as_they_went_in(seed):
    case = random_case(seed, Rule(), members=5, slots=9)
    for before, after in [
        (case.tariff, cells.unpack_tariff(cells.pack_tariff(case.tariff), 9)[0]),
        (case.orders, cells.unpack_orders(cells.pack_orders(case.orders))),
        (case.trades, cells.unpack_trades(cells.pack_trades(case.trades))),
        (case.readings, cells.unpack_readings(cells.pack_readings(case.readings))),
    ]:
        np.testing.assert_equal(vars(after), vars(before))


def test_a_value_is_never_cut_to_fit():
    with pytest.raises(OverflowError):
        cells.pack_tariff(Tariff.flat(1, 2**39, 0))
    with pytest.raises(OverflowError):
        cells.pack_orders(Orders(np.array([[2**23]]), np.array([[0]])))


def test_sets_of_members_span_words():
    assert bitmap_of([0, 255, 257], 600) == [2**255 + 1, 2, 0]
    assert members_in([2**255 + 1, 2, 0]) == (0, 255, 257)
