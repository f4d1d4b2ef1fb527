import json
import stat

import pytest
from eth_account import Account

from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.files import keystore
from commonwatt.ledger.files.keystore import load_key, write_keystore
from commonwatt.model.errors import InputError
from tests.admin.site import PASSPHRASE


@pytest.fixture
def stored(tmp_path):
    key = Key.random()
    write_keystore(tmp_path / "key.json", key, PASSPHRASE, cheap=True)
    return tmp_path / "key.json", key


def test_keys_new_writes_a_standard_keystore_for_its_owner_alone(cli, tmp_path):
    path = tmp_path / "key.json"
    made = cli("keys", "new", path)
    document = json.loads(path.read_text())
    account = Account.from_key(Account.decrypt(document, PASSPHRASE))
    assert made.out == account.address + "\n"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert document["crypto"]["kdfparams"]["n"] >= 2**17
    for secret in (account.key.hex(), PASSPHRASE):
        assert secret not in made.out + made.err + path.read_text()


def test_a_key_is_never_overwritten_nor_written_through_a_link(cli, stored, tmp_path):
    path, _ = stored
    before = path.read_text()
    (tmp_path / "link.json").symlink_to(tmp_path / "elsewhere.json")
    for name in (path, tmp_path / "link.json"):
        assert "never overwritten" in cli("keys", "new", name).err
        with pytest.raises(InputError, match="never overwritten"):
            write_keystore(name, Key.random(), PASSPHRASE, cheap=True)
    assert path.read_text() == before
    assert not (tmp_path / "elsewhere.json").exists()


@pytest.mark.parametrize(
    ("given", "cause"), [(None, "no passphrase"), ("", "is empty"), ("\udcff", "not UTF-8")]
)
def test_a_new_key_needs_a_passphrase(cli, tmp_path, monkeypatch, given, cause):
    monkeypatch.delenv("COMMONWATT_PASSPHRASE")
    if given is not None:
        monkeypatch.setenv("COMMONWATT_PASSPHRASE", given)
    finished = cli("keys", "new", tmp_path / "key.json")
    assert (finished.status, cause in finished.err) == (2, True)
    assert not list(tmp_path.iterdir())


def test_a_terminal_is_asked_and_twice_for_a_new_key(stored, tmp_path, monkeypatch):
    answers = iter([PASSPHRASE, "one", "another"])
    monkeypatch.delenv("COMMONWATT_PASSPHRASE")
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("getpass.getpass", lambda prompt: next(answers))
    assert load_key(stored[0]).address == stored[1].address
    with pytest.raises(InputError, match="differ"):
        keystore.new_keystore(tmp_path / "new.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_passphrase_file_outranks_the_variable(stored, tmp_path, monkeypatch, encoding):
    path, key = stored
    (tmp_path / "secret").write_bytes(f"{PASSPHRASE}\r\n".encode(encoding))
    monkeypatch.setenv("COMMONWATT_PASSPHRASE", "wrong")
    with pytest.raises(InputError, match="passphrase is wrong"):
        load_key(path)
    assert load_key(path, tmp_path / "secret").address == key.address
    monkeypatch.setenv("COMMONWATT_PASSPHRASE_FILE", str(tmp_path / "secret"))
    assert load_key(path).address == key.address


def test_another_wallets_keystore_is_read(tmp_path):
    key = Key.random()
    document = Account.encrypt(key.secret, PASSPHRASE, kdf="pbkdf2", iterations=10)
    document["Crypto"] = document.pop("crypto")
    (tmp_path / "key.json").write_text(json.dumps(document))
    assert load_key(tmp_path / "key.json").address == key.address


def test_a_simulations_key_is_refused(tmp_path):
    write_keystore(tmp_path / "key.json", Key.simulated(0, "operator"), PASSPHRASE, cheap=True)
    with pytest.raises(InputError, match="simulation's key"):
        load_key(tmp_path / "key.json")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{", "["),
        ('"version": 3', '"version": 9'),
        ('"scrypt"', '"rot13"'),
        ('"n": 16', '"n": 15'),
        ('"n": 16', '"n": 1099511627776'),
        ('"dklen": 32', '"dklen": 1099511627776'),
        ('"p": 1', '"p": 0'),
        ('"r": 8', '"r": 0'),
        ('"iv": "', '"iv": "zz'),
        ('"mac"', '"mock"'),
    ],
)
def test_a_damaged_keystore_gives_one_message(stored, old, new):
    path, _ = stored
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=r"key\.json: .*(damaged|more work)"):
        load_key(path)
