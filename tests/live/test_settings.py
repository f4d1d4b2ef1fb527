"""What an agent or an operator is told wrongly ends in one message, before anything is sent."""

import re
import socket

import pytest

from commonwatt.inputs.household import HouseholdSettings
from commonwatt.inputs.toml_file import read_toml
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.files.keystore import write_keystore
from commonwatt.model.errors import InputError
from tests.live.world import market_of, write_community

LEAST = 'broker = { url = "mqtt://127.0.0.1" }\n[meter]\np1 = "/dev/ttyUSB0"\n'
THERMOSTAT = '[[thermostats]]\nmode = "heat"\npower_kw = 2\ntemperature = "room"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2\n" + LEAST, "format"),
        ("jornal = 'x'\n" + LEAST, "did you mean 'journal'"),
        (LEAST + 'file = "meters.csv"', "meter: give one source"),
        (LEAST.replace('p1 = "/dev/ttyUSB0"', 'import = "meter"'), "add unit"),
        (LEAST.replace('p1 = "/dev/ttyUSB0"', 'import = "a/#"\nunit = "Wh"'), "without + or #"),
        (LEAST + THERMOSTAT, "outdoor"),
        ('outdoor = "t"\n' + LEAST + THERMOSTAT + 'member = "ana"', "member: unknown key"),
        ("curtail = true\n" + LEAST.replace("p1", "file"), "cannot show what devices do"),
        (
            LEAST + "[battery]\ncapacity_kwh = 5\npower_kw = 2",
            "battery.charge: this key is missing",
        ),
    ],
)
def test_a_wrong_household_file_is_explained(tmp_path, text, words):
    (tmp_path / "household.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape(words)):
        read_toml(tmp_path / "household.toml", HouseholdSettings)


@pytest.fixture(scope="module")
def deployed(anvil, tmp_path_factory):
    """Its broker is not running."""
    community = write_community(tmp_path_factory.mktemp("deployed"), 60, slots=(2, 2))
    with market_of(community, "pool", anvil) as market:
        passphrase = market.rig.passphrase_file.read_text()
        write_keystore(community.with_name("stranger.json"), Key.random(), passphrase, cheap=True)
        write_keystore(
            community.with_name("toy.json"), Key.simulated(0, "x"), passphrase, cheap=True
        )
        yield market.rig


@pytest.fixture
def rig(deployed, monkeypatch):
    monkeypatch.setenv("COMMONWATT_PASSPHRASE_FILE", str(deployed.passphrase_file))
    return deployed


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", 'key = "../stranger.json"', "no member has the address"),
        ("format = 1", 'key = "../toy.json"', "a simulation's key"),
        ('"meter.json"', '"key.json"', "is not this member's meter"),
        ("format = 1", 'key = "meter.json"', "is a meter's address"),
        ("format = 1", 'journal = "../home-1/journal.sqlite"', "the journal of agent 1"),
        ("format = 1", 'journal = "absent/journal.sqlite"', "cannot write here"),
        ("format = 1", 'rpc = "http://127.0.0.1:{port}"', "no Ethereum node answers"),
        ("127.0.0.1:0", "127.0.0.1:{port}", "cannot listen on"),
        ('"mqtt://127.0.0.1:', '"mqtt://127.0.0.1:{port}" # ', "no MQTT broker answers"),
    ],
)
def test_an_agent_that_cannot_work_says_why(rig, cli, old, new, words):
    path = rig.household(0).with_name("changed.toml")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        new = new.replace("{port}", str(deaf.getsockname()[1]))
        path.write_text(rig.household(0).read_text().replace(old, new))
        finished = cli("agent", path)
    assert finished.status == 2
    assert words in finished.err.splitlines()[-1]


def test_the_operator_refuses_settings_in_another_currency(rig, cli):
    other = rig.folder / "francs.toml"
    stated = re.sub("currency = .*", "", rig.layout.community.read_text())
    other.write_text(f'currency = "CHF"\n{stated}')
    key, listen = ("--key", rig.folder / "key.json"), ("--listen", "127.0.0.1:0")
    finished = cli("operator", other, *key, *listen)
    assert finished.status == 2
    assert "francs.toml: currency: it is CHF, but the deployment has EUR" in finished.err


def test_only_the_operators_key_operates(rig, cli):
    finished = cli("operator", rig.layout.community, "--key", rig.folder / "stranger.json")
    assert finished.status == 2
    assert "not the operator's key" in finished.err
