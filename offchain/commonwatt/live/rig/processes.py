"""Child processes that can be stopped, killed and started again, each with a log file."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from commonwatt.ledger.files.keystore import PASSPHRASE_FILE_VARIABLE
from commonwatt.model.errors import ServiceError

_STOP_SECONDS = 10


class Child:
    def __init__(self, name: str, command: Sequence[str], log: Path) -> None:
        self.name, self.command, self.log = name, list(command), log
        self.process: subprocess.Popen[bytes] | None = None
        """None while it is not meant to run."""
        # The user's own node, broker and keys have nothing to do with these.
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("COMMONWATT_")
        }
        self._logged_before = 0

    def start(self) -> None:
        with self.log.open("ab") as log:
            self._logged_before = log.tell()
            # In a session of its own, so that Ctrl-C reaches only the parent, which stops it.
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.environment,
                start_new_session=True,
            )

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None

    def said(self) -> str:
        """Since it was last started."""
        return self.log.read_bytes()[self._logged_before :].decode(errors="replace")

    def require_running(self) -> None:
        if self.process and self.process.poll() is not None:
            last_words = " ".join(self.said().split())[-400:]
            raise ServiceError(f"{self.name} has ended: {last_words}")


class Daemon(Child):
    """A command of ours that serves /health on a port of its choice."""

    def __init__(self, name: str, arguments: Sequence[object], log: Path, passphrase: Path) -> None:
        super().__init__(name, [sys.executable, "-m", "commonwatt", *map(str, arguments)], log)
        self.environment[PASSPHRASE_FILE_VARIABLE] = str(passphrase)
        self._port: int | None = None

    def start(self) -> None:
        self._port = None
        super().start()

    def page(self, path: str) -> str | None:
        """None while it does not answer."""
        if self._port is None:
            if (found := re.search(r"/metrics are on \S+ port (\d+)\n", self.said())) is None:
                return None
            self._port = int(found[1])
        connection = HTTPConnection("127.0.0.1", self._port, timeout=_STOP_SECONDS)
        try:
            connection.request("GET", path)
            return connection.getresponse().read().decode()
        except (OSError, HTTPException):
            return None
        finally:
            connection.close()

    def health(self) -> dict[str, Any] | None:
        page = self.page("/health")
        return None if page is None else dict(json.loads(page))


def stop_all(children: Sequence[Child]) -> None:
    """Ask them all at once, and kill any that does not end."""
    running = [child.process for child in children if child.process]
    try:
        for process in running:
            process.terminate()
        for process in running:
            process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        pass
    finally:
        for child in children:
            child.kill()
