"""A private MQTT broker on loopback: Mosquitto where it is installed, else amqtt."""

import getpass
import importlib
import os
import shutil
import socket
import sys
import time
from pathlib import Path

from commonwatt.ledger.chain.dev_nodes import free_port
from commonwatt.live.rig.processes import Child
from commonwatt.model.errors import ServiceError

_START_SECONDS = 60
# Where packages put it for a service manager, off most users' PATH.
_SERVER_FOLDERS = ("/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin")

_MOSQUITTO = """\
listener {port} 127.0.0.1
allow_anonymous true
set_tcp_nodelay true
user {user}
persistence true
persistence_location {folder}/
autosave_interval 1
log_type error
log_type warning
"""
_AMQTT = """\
listeners:
  default:
    type: tcp
    bind: 127.0.0.1:{port}
plugins:
  amqtt.plugins.authentication.AnonymousAuthPlugin:
    allow_anonymous: true
"""


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which(
        "mosquitto", path=os.pathsep.join(_SERVER_FOLDERS)
    )


class LocalBroker(Child):
    def __init__(self, folder: Path, log: Path) -> None:
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.settings = folder / "broker.conf"
        if mosquitto := find_mosquitto():
            text = _MOSQUITTO.format(port=self.port, user=getpass.getuser(), folder=folder)
            name, command = "Mosquitto", [mosquitto]
        else:
            # Raises if the extra is not installed, which the command line then names.
            importlib.import_module("amqtt")
            text = _AMQTT.format(port=self.port)
            script = "from amqtt.scripts.broker_script import main; main()"
            name, command = "amqtt", [sys.executable, "-c", script]
        self.settings.write_text(text, encoding="utf-8")
        super().__init__(name, [*command, "-c", str(self.settings)], log)

    def start(self) -> None:
        """Returns once it listens."""
        super().start()
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            self.require_running()
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.05)
        raise ServiceError(f"{self.name} did not start: see {self.log}")
