import socket
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.rules import CURVES, Rules
from commonwatt.model.errors import InputError
from commonwatt.tcp import Address, parse_address
from commonwatt.workers import protocol
from commonwatt.workers.channel import HEADER, MAGIC, Channel
from commonwatt.workers.client import Client
from commonwatt.workers.protocol import Kind, ProtocolError
from commonwatt.workers.server import MAX_CLIENTS
from scripts.cases.auction import awkward_job, batch, tireless_job

JOB = tireless_job(5, 9, 20)
REQUEST = protocol.encode_jobs(JOB)


def connect(worker, secret=b""):
    return closing(Client(worker.address, secret, 10))


def assert_alive(worker):
    with connect(worker) as client:
        assert client.solve(JOB) == kernel.solve(JOB)


def greeted(connection):
    channel = Channel(connection, 10)
    channel.receive(Kind.HELLO)
    channel.send(Kind.PROOF)
    channel.receive(Kind.READY)
    return channel


def test_batches_come_back_as_the_local_kernel_solves_them(start_worker):
    jobs = [awkward_job(seed) for seed in range(20)]
    batches = [batch(jobs, Rules(30, curve)) for curve in CURVES]
    batches += [batch(jobs, Rules(3, sequential=True)), JOB.part(0, 0)]
    with connect(start_worker()) as client:
        for each in batches:
            assert client.solve(each) == kernel.solve(each)


@pytest.mark.parametrize(
    ("payload", "complaint"),
    [
        (b"", "shorter"),
        (REQUEST[:-1], "shorter"),
        (REQUEST + b"\0", "longer"),
        (b"\xff" * 4 + REQUEST[4:], "at most 4096 jobs"),
        (REQUEST[:4] + b"\0" + REQUEST[5:], "at least one round"),
        (REQUEST[:5] + b"\5" + REQUEST[6:], "no curve 5"),
        (REQUEST[:7] + b"\xff" * 4 + REQUEST[11:], "shorter"),
        (protocol.encode_jobs(replace(JOB, need_lots=JOB.need_lots * 0)), "at least one lot"),
        (protocol.encode_jobs(tireless_job(5000, 1, 1)), "beyond the capacity"),
        (protocol.encode_jobs(batch([tireless_job(1, 2**17, 1)] * 3, Rules(255))), "too much work"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_batch_gets_an_error_and_the_next_is_served(start_worker, payload, complaint):
    with socket.create_connection(start_worker().address) as connection:
        channel = greeted(connection)
        channel.send(Kind.JOBS, payload)
        with pytest.raises(ProtocolError, match=complaint):
            channel.receive(Kind.OUTCOMES)
        channel.send(Kind.JOBS, REQUEST)
        assert protocol.decode_outcomes(channel.receive(Kind.OUTCOMES), JOB) == kernel.solve(JOB)


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "not the protocol"),
        (HEADER.pack(MAGIC, 2, Kind.JOBS, 0), "version 2"),
        (HEADER.pack(MAGIC, 1, 99, 0), "kind 99"),
        (HEADER.pack(MAGIC, 1, Kind.JOBS, 2**32 - 1) + bytes(5_000_000), "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_header_gets_an_error_and_the_worker_lives_on(start_worker, message, complaint):
    worker = start_worker()
    with socket.create_connection(worker.address) as connection:
        channel = greeted(connection)
        connection.sendall(message)
        with pytest.raises(ProtocolError, match=complaint):
            channel.receive(Kind.OUTCOMES)
    assert_alive(worker)


def test_a_client_that_stalls_or_leaves_mid_message_blocks_nobody(start_worker):
    worker = start_worker()
    with socket.create_connection(worker.address) as connection:
        greeted(connection)
        connection.sendall(HEADER.pack(MAGIC, 1, Kind.JOBS, 100) + b"half")
        assert_alive(worker)
    assert_alive(worker)


def test_a_damaged_request_is_refused_or_is_a_job_that_the_kernel_can_run():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(500):
        damaged = bytearray(REQUEST)
        damaged[rng.integers(len(damaged))] = rng.choice([0, 1, 255])
        try:
            jobs = protocol.decode_jobs(bytes(damaged))
        except ProtocolError:
            refused += 1
        else:
            assert (kernel.solve(jobs).bid <= jobs.buyer_limit).all()
    assert 0 < refused < 500


def test_a_secret_keeps_out_those_without_it(start_worker):
    worker = start_worker(secret=b"sesame")
    for secret in (b"", b"barley"):
        with pytest.raises(ProtocolError, match="wrong secret"):
            connect(worker, secret)
    with connect(worker, b"sesame") as client:
        assert client.solve(JOB) == kernel.solve(JOB)


def test_jobs_sent_in_place_of_the_proof_are_not_run(start_worker):
    with socket.create_connection(start_worker(secret=b"sesame").address) as connection:
        channel = Channel(connection, 10)
        channel.receive(Kind.HELLO)
        channel.send(Kind.JOBS, REQUEST)
        with pytest.raises(ProtocolError, match="in place of PROOF"):
            channel.receive(Kind.OUTCOMES)


def test_one_client_too_many_is_told_so(start_worker):
    worker = start_worker()
    with ExitStack() as clients:
        for _ in range(MAX_CLIENTS):
            clients.enter_context(connect(worker))
        with pytest.raises(ProtocolError, match="connected already"):
            connect(worker)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("board-1:7410", ("board-1", 7410)),
        ("[::1]:80", ("::1", 80)),
        (":7410", ("127.0.0.1", 7410)),
        ("7410", ("127.0.0.1", 7410)),
    ],
)
def test_an_address_without_a_host_is_loopback(text, address):
    assert parse_address(text, "--listen") == Address(*address)


@pytest.mark.parametrize("text", ["", "host", "host:", "h:65536", "h:-1", "tcp://h:1", "a..b:1"])
def test_a_bad_address_names_its_option(text):
    with pytest.raises(InputError, match=r"--worker .* write HOST:PORT"):
        parse_address(text, "--worker")


def test_the_command_reports_a_port_in_use(start_worker, cli):
    finished = cli("worker", "--listen", start_worker().address)
    assert finished.status == 2
    assert "cannot listen on 127.0.0.1:" in finished.err


def test_the_command_reports_a_missing_board(cli, tmp_path):
    finished = cli("worker", "--backend", "board", "--device", tmp_path / "uio0")
    assert finished.status == 2
    assert "uio0 cannot be mapped (No such file or directory)" in finished.err
