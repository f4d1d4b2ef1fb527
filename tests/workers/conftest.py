import threading

import pytest

from commonwatt.tcp import Address
from commonwatt.workers.backends import cpu_backend
from commonwatt.workers.protocol import SECRET_VARIABLE
from commonwatt.workers.server import Worker


@pytest.fixture
def start_worker(monkeypatch):
    """Start a worker on a thread and a free loopback port."""
    monkeypatch.delenv(SECRET_VARIABLE, raising=False)
    workers = []

    def start(backend=None, secret=b""):
        worker = Worker(Address("127.0.0.1", 0), backend or cpu_backend(), secret)
        threading.Thread(target=worker.serve_forever, args=[0.01], daemon=True).start()
        workers.append(worker)
        return worker

    yield start
    for worker in workers:
        worker.shutdown()
        worker.server_close()
