import os
import pty
import termios
import threading
import time
import tty
from decimal import Decimal
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from commonwatt.inputs.household import HomeMeter, Source
from commonwatt.live.meters.p1 import P1Port, Telegrams
from commonwatt.live.meters.payloads import measurement_in
from commonwatt.live.meters.sensors import MqttMeter, Wiring
from commonwatt.live.runtime.broker import Incoming
from commonwatt.live.runtime.health import Health
from tests.live.telegrams import telegram
from tests.live.world import Listener, until

# 02:30 in Amsterdam, which that night has twice.
FIRST, SECOND = 1_729_989_000, 1_729_992_600


def measured(payload, path=None, time=None, near=0):
    source = Source(topic="t", path=path, time=time)
    return measurement_in(payload, source, ZoneInfo("Europe/Amsterdam"), near)


@pytest.mark.parametrize(
    ("payload", "path"),
    [
        (b"12.345", None),
        (b'"12.345"', None),
        (b'{"a": {"b": 12.345}}', "a.b"),
        (b'{"a": [0, {"b": "12.345"}]}', "a.1.b"),
        (b'{"1": 0, "1.8.0": {"kWh": 12.345}}', "1.8.0.kWh"),
    ],
)
def test_a_number_is_found_exactly(payload, path):
    assert measured(payload, path) == (Decimal("12.345"), None)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"unavailable",
        b"\xff",
        b"[" * 10**5,
        b"5",
        b'{"b": 1}',
        b'{"a": 1e99999999999999999999}',
    ]
    + [
        b'{"a": %s}' % value
        for value in (b"null", b"true", b"NaN", b'"NaN"', b"1e99", b"[]", b'"1,5"')
    ],
    ids=lambda payload: payload[:20],
)
def test_what_is_no_number_is_refused(payload):
    with pytest.raises(ValueError, match=r"neither|no "):
        measured(payload, "a")


@pytest.mark.parametrize(
    "stamp",
    [
        b"1729992600",
        b"1729992600123",
        b'"1729992600"',
        b'"2024-10-27T01:30:00Z"',
        b'"2024-10-27 02:30"',
    ],
)
def test_times_are_read_in_the_usual_spellings(stamp):
    assert measured(b'{"v": 1, "t": %s}' % stamp, "v", "t", near=SECOND - 60).time == SECOND


def test_the_hour_that_a_night_has_twice_is_told_apart():
    assert measured(b'{"v": 1, "t": "2024-10-27T02:30"}', "v", "t", near=FIRST + 60).time == FIRST
    stream = telegram(FIRST, 1, 0) + telegram(SECOND, 2, 0)
    assert [sample.time for sample in Telegrams("5", int).feed(stream)] == [FIRST, SECOND]


@pytest.mark.parametrize("clock", [None, "t"])
def test_registers_on_two_topics_are_in_step_again_after_a_lost_message(clock):
    handlers, samples = {}, []
    broker = SimpleNamespace(subscribe=lambda topic, take, durable: handlers.update({topic: take}))
    view = SimpleNamespace(mirror=SimpleNamespace(description=SimpleNamespace(timezone=None)))
    sides = {side: {"topic": side, "path": "wh", "time": clock} for side in ("import", "export")}
    settings = HomeMeter.model_validate({"unit": "Wh", **sides})
    MqttMeter(Wiring(broker, view, Health("test"), int), settings, samples.append)

    for slot in range(5):
        view.now_or_later = 900 * slot
        payload = b'{"wh": %d, "t": %d}' % (slot, 900 * slot)
        for topic in sides:
            if (slot, topic) != (1, "import"):
                handlers[topic](Incoming(topic, payload, is_old=False))

    assert samples == [(0, 0, 0), (1800, 2, 1), (2700, 3, 3), (3600, 4, 4)]


@pytest.mark.parametrize("version", ["4", "5", "5B"])
def test_telegrams_are_found_in_a_stream_and_damaged_ones_passed_over(version, caplog):
    good = [telegram(FIRST + second, 3_016_829 + second, 2444) for second in range(3)]
    stream = good[0][40:] + good[0] + b"\xff\0noise" + good[1].replace(b"*kWh", b"*Wh") + good[2]
    telegrams = Telegrams(version, int)

    samples = [
        one for at in range(0, len(stream), 7) for one in telegrams.feed(stream[at : at + 7])
    ]

    assert samples == [(FIRST, 3_016_829, 2444), (FIRST + 2, 3_016_831, 2444)]
    assert "damaged" in caplog.text


def test_an_old_meter_has_neither_a_clock_nor_a_checksum():
    stream = telegram(0, 5, 6, clock=False, checksum=False)
    assert list(Telegrams("3", lambda: 77).feed(stream)) == [(77, 5, 6)]


def test_a_serial_port_is_read_once_it_is_plugged_in(tmp_path):
    health, samples, device = Health("test"), [], tmp_path / "ttyUSB0"
    port = P1Port(str(device), "5", int, health)
    meter, line = pty.openpty()
    tty.setraw(line)
    port.start(samples.append)
    try:
        until(
            lambda: "cannot read the meter (No such file or directory)" in "".join(health.problems)
        )
        device.symlink_to(os.ttyname(line))
        until(lambda: samples or not os.write(meter, telegram(FIRST, 10, 20)))
    finally:
        port.close()
        os.close(meter)
        os.close(line)
    assert samples[0] == (FIRST, 10, 20)


def test_a_port_whose_driver_fails_is_opened_again(monkeypatch):
    attempts = []

    def failing(*arguments):
        attempts.append(arguments)
        raise termios.error(5, "Input/output error")

    monkeypatch.setattr(termios, "tcflush", failing)
    health, (meter, line) = Health("test"), pty.openpty()
    port = P1Port(os.ttyname(line), "5", int, health)
    port.start(print)
    try:
        until(lambda: len(attempts) > 1)
    finally:
        port.close()
        os.close(meter)
        os.close(line)
    assert "cannot read the meter" in "".join(health.problems)


@pytest.mark.parametrize("value", [b"1E999000", b"-00001.000", b"NaN"])
def test_a_register_that_no_meter_could_show_is_passed_over(value, caplog):
    whole = telegram(0, 3000, 0, clock=False, checksum=False)
    damaged = whole.replace(b"000001.000", value)
    assert list(Telegrams("3", lambda: 77).feed(damaged + whole)) == [(77, 3000, 0)]
    assert "damaged" in caplog.text


def test_what_piled_up_while_the_process_slept_is_old_until_it_has_connected_anew(
    broker, monkeypatch
):
    heard, slept = [], [0]
    clock = SimpleNamespace(time=lambda: time.time() + slept[0])
    monkeypatch.setattr("commonwatt.live.runtime.broker.time", clock)

    def take(delivery):
        heard.append(delivery.is_old)
        if len(heard) == 1:
            assert sent.wait(60)
            slept[0] = 1500

    sent = threading.Event()
    with Listener(broker.url, "meter", take) as listener:
        monkeypatch.setattr(type(listener.broker._client), "loop_misc", lambda client: 0)
        for _ in range(2):
            listener.broker.publish("meter", "1")
        sent.set()
        until(lambda: len(heard) == 2)
        assert heard == [False, True]
        monkeypatch.undo()
        listener.broker._client.awake_at = 0
        until(lambda: not heard[-1] or listener.broker.publish("meter", "1"))
