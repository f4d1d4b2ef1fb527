"""Messages between households, over a real broker."""

import getpass
import re
import subprocess
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from commonwatt.devices.battery.device import BATTERY_PLAN, BATTERY_SLOT
from commonwatt.household.messages import OPERATOR, Load, Turn
from commonwatt.inputs.household import BrokerSettings
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.state.messages import Domain
from commonwatt.live.rig.brokers import LocalBroker, find_mosquitto
from commonwatt.live.runtime.broker import Broker
from commonwatt.live.runtime.health import Health
from commonwatt.live.runtime.peers import Envelope, Peers, seal
from commonwatt.model.errors import InputError, ServiceError
from tests.live.world import until
from tests.tools import require

DEPLOY = Path(__file__).parents[2] / "deploy"
ADDRESS = "0x" + "12" * 20
ANA, BEN, STRANGER, BOSS = (Key.random() for _ in range(4))
VIEW = SimpleNamespace(
    now=0,
    deployment=SimpleNamespace(address=ADDRESS, node=SimpleNamespace(chain_id=1337)),
    mirror=SimpleNamespace(
        members=[SimpleNamespace(key=key.address) for key in (ANA, BEN)],
        roles=SimpleNamespace(operator=BOSS.address),
    ),
)
TURN = Turn(900, 2)


def message(key=BEN, sender=1, turn=TURN, stream=BATTERY_SLOT, domain=(1337, ADDRESS), **fields):
    body = fields.pop("body", Load(load_wh=[5]))
    envelope = Envelope[Load].model_construct(
        stream=stream.name, sender=sender, turn=turn, body=body, **fields
    )
    return seal(Domain(*domain), key, envelope)


@pytest.fixture
def ana(broker):
    """Her `Peers`, and `verdict`, which publishes a payload and tells what she made of it."""
    verdicts, health = [], Health("test")
    health.count = lambda counter, verdict: verdicts.append(verdict)
    with closing(Broker(BrokerSettings(url=broker.url), Path(), "ana", health)) as client:
        peers = Peers(VIEW, client, health, (0, ANA), lambda: None, 60)
        peers.listen(BATTERY_SLOT)
        client.connect()

        def verdict(payload):
            client.publish(f"commonwatt/{ADDRESS}/1/{BATTERY_SLOT.name}", payload)
            until(lambda: verdicts)
            return verdicts.pop()

        peers.verdict = verdict
        yield peers


def test_forged_messages_are_dropped(ana):
    for payload in (
        message(STRANGER),
        message(ANA),
        message(BEN, sender=OPERATOR),
        message(STRANGER, sender=2),
        message().replace(b"[5]", b"[6]"),
        message().replace(b"[900,2]", b"[900,3]"),
        message(domain=(1, ADDRESS)),
        message(domain=(1337, "0x" + "34" * 20)),
        b"0" * 128 + message()[128:],
        b" " * 128 + message()[128:],
    ):
        assert ana.verdict(payload) == "forged"
    assert ana.latest(BATTERY_SLOT, 1) is None
    assert ana.verdict(message(BOSS, sender=OPERATOR)) == "accepted"


def test_a_message_counts_once_and_only_for_its_turn_stream_and_receiver(ana):
    assert ana.verdict(message()) == "accepted"
    for payload in (
        message(),
        message(body=Load(load_wh=[6])),
        message(turn=Turn(900, 1)),
        message(turn=Turn(0, 9)),
        message(turn=Turn(1800), stream=BATTERY_PLAN),
        message(turn=Turn(1800), receiver=1),
    ):
        assert ana.verdict(payload) == "replayed"
    assert ana.heard(BATTERY_SLOT, TURN, 1) == Load(load_wh=[5])
    assert ana.heard(BATTERY_SLOT, Turn(900, 3), 1) is None


def test_malformed_messages_are_dropped_even_if_signed(ana):
    for payload in (
        b"",
        b"\xff" * 300,
        message()[:-1],
        message()[:129] + b"[" * 10**5,
        message(body=Load.model_construct(load_wh=[2**40])),
        message(sender=-2),
        message(format=2),
    ):
        assert ana.verdict(payload) == "malformed"
    assert ana.verdict(message()) == "accepted"


def test_a_silent_neighbour_is_waited_for_once_and_again_when_it_has_spoken(ana):
    def waits(turn, patience=1):
        gathering = ana.gather(BATTERY_SLOT, turn, [0, 1], 1, patience)
        return next(gathering.__await__(), "done") != "done"

    assert waits(Turn(0))
    assert not waits(Turn(0), patience=0)
    assert not waits(Turn(1))
    ana.verdict(message())
    assert not waits(TURN)
    assert waits(Turn(1800))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """Mosquitto as deploy/ sets it up, on loopback, and wanting a client certificate too."""
    for program in ("openssl", "mosquitto_passwd", find_mosquitto() or "mosquitto"):
        require(program)
    folder = tmp_path_factory.mktemp("guarded")
    for command in (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.pem",
        "mosquitto_passwd -c -b commonwatt.passwords 0 open-sesame",
        "mosquitto_passwd -b commonwatt.passwords 1 open-sesame",
    ):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    both = (folder / "server.pem").read_text() + (folder / "server.key").read_text()
    (folder / "client.pem").write_text(both)
    (folder / "right").write_text("open-sesame\r\n")
    (folder / "wrong").write_text("open-barley\n")
    access = (DEPLOY / "mosquitto.acl").read_text()
    (folder / "commonwatt.acl").write_text(access.replace("ADDRESS", ADDRESS))
    broker = LocalBroker(folder, folder / "broker.log")
    settings = (DEPLOY / "mosquitto.conf").read_text().replace("8883", f"{broker.port} 127.0.0.1")
    broker.settings.write_text(
        re.sub("/etc/mosquitto(/certs)?|/var/lib/mosquitto", str(folder), settings)
        + f"require_certificate true\ncafile {folder}/server.pem\nuser {getpass.getuser()}\n"
    )
    broker.start()

    def client(user=0, **changes):
        good = {"password_file": "right", "ca_file": "server.pem", "certificate_file": "client.pem"}
        url = f"mqtts://{user}@127.0.0.1:{broker.port}"
        return Broker(BrokerSettings(url=url, **good | changes), folder, "same", Health("test"))

    yield client
    broker.kill()


def test_the_access_list_keeps_each_home_to_itself(guarded):
    heard = []
    with closing(guarded(0)) as ana, closing(guarded(1)) as ben:
        ana.subscribe("commonwatt/#", lambda delivery: heard.append(delivery.topic))
        ana.connect()
        ana.publish("commonwatt/home/0/meter", "1")
        until(lambda: heard)
        ben.connect()
        for topic in (
            "home/0/set/battery",
            "home/1/meter",
            f"{ADDRESS}/0/pulse",
            f"{ADDRESS}/1/pulse",
        ):
            ben.publish(f"commonwatt/{topic}", "1")
        until(lambda: len(heard) > 1)
    assert heard == ["commonwatt/home/0/meter", f"commonwatt/{ADDRESS}/1/pulse"]


@pytest.mark.parametrize("listens", [False, True])
@pytest.mark.parametrize("user", [0, 1])
def test_a_member_notices_that_the_access_list_drops_its_messages(
    guarded, monkeypatch, user, listens
):
    monkeypatch.setattr("commonwatt.live.runtime.peers._ECHO_SECONDS", 0)
    heard, home = [], f"commonwatt/home/{user}/last"
    with closing(guarded(user)) as client:
        peers = Peers(VIEW, client, Health("test"), (0, ANA), lambda: None, 60)
        if listens:
            peers.listen(BATTERY_SLOT)
        peers.watch(BATTERY_SLOT)
        client.subscribe(home, heard.append)
        client.connect()
        peers.say(BATTERY_SLOT, TURN, Load(load_wh=[5]))
        client.publish(home, "")
        until(lambda: heard)

        assert peers.is_muted == (user != 0)


def test_tls_and_a_password_let_an_agent_in(guarded, monkeypatch):
    monkeypatch.setenv("COMMONWATT_MQTT_PASSWORD", "open-sesame")
    for changes in ({}, {"password_file": None}):
        with closing(guarded(**changes)) as client:
            client.connect()
            assert client.is_connected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"password_file": "wrong"}, "Not authorized"),
        ({"ca_file": None}, "self.signed"),
        ({"certificate_file": None}, "check the"),
    ],
)
def test_a_broker_that_refuses_or_is_not_trusted_is_one_message(guarded, changes, words):
    with pytest.raises(ServiceError, match=words) as refusal:
        guarded(**changes).connect()
    assert "open-" not in str(refusal.value)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "127.0.0.1:1883"}, "must look like"),
        ({"url": "mqtt://127.0.0.1:99999"}, "must look like"),
        ({"url": "mqtt://ana:hunter2@127.0.0.1"}, "no password"),
        ({"url": "mqtt://127.0.0.1", "ca_file": "ca.pem"}, "mqtts://"),
        ({"url": "mqtts://127.0.0.1", "ca_file": "absent.pem"}, "absent.pem"),
        ({"url": "mqtt://127.0.0.1", "password_file": "right"}, "needs a user"),
    ],
)
def test_a_wrong_broker_setting_is_named(settings, words, tmp_path):
    with pytest.raises(InputError, match=words) as refusal:
        Broker(BrokerSettings(**settings), tmp_path, "ana", Health("test"))
    assert "hunter2" not in str(refusal.value)
