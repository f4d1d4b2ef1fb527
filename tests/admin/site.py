"""An organiser with three neighbours, hourly readings, and the command line."""

import json
import shlex
import zlib
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from commonwatt.admin.books import Books
from commonwatt.admin.revisions import posted_readings
from commonwatt.ledger.chain.file_node import FileNode
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.files.keystore import write_keystore
from tests.contracts.assurance.mock_token import MockToken

ZONE = ZoneInfo("Europe/Vienna")
PASSPHRASE = "a long walk by the river"
MEMBERS = ("ana", "ben", "cal")
DAY = 86_400
SETTINGS = """
name = "Lindenweg"
timezone = "Europe/Vienna"
interval_minutes = 60
[[meters]]
file = "first.csv"
[tariff]
import = 0.3
export = 0.07
fee = 0.01
"""


def local(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp())


NOW = local("2024-11-05 12:00")


def usual_wh(member, time):
    """Ana has the only roof. A reading depends on nothing but its member and its time."""
    noise = zlib.crc32(f"{member} {time}".encode())
    sunny = member == "ana" and 8 <= time % DAY // 3600 < 15
    return (noise % 50, 500 + noise % 3000) if sunny else (100 + noise % 900, 0)


class Site:
    def __init__(self, folder, url, cli):
        """With no `url`, the books are a file."""
        self.folder, self.url, self.node, self._cli = folder, url, url and Node.at(url), cli
        self._addresses = []
        self.organiser = self.key("key")

    def key(self, name):
        key = Key.random()
        write_keystore(self.folder / f"{name}.json", key, PASSPHRASE, cheap=True)
        self._addresses.append(key.address)
        return key

    def download(self, name, first, stop, members=MEMBERS, wh=usual_wh):
        """From one local time to before another. Where `wh` gives None, the file has no row."""
        lines = ["time,member,import_kwh,export_kwh"]
        for time in range(local(first), local(stop), 3600):
            stamp = datetime.fromtimestamp(time, UTC).isoformat()
            for member in members:
                if (pair := wh(member, time)) is not None:
                    lines.append(f"{stamp},{member},{pair[0] / 1000},{pair[1] / 1000}")
        (self.folder / name).write_text("\n".join(lines) + "\n")

    def settings(self, more=""):
        (self.folder / "community.toml").write_text(SETTINGS + more)

    def deploy(self, more="", first="2024-10-01", stop="2024-10-03", options=""):
        self.download("first.csv", first, stop)
        self.settings(more)
        rpc = f"--rpc {self.url}" if self.url else ""
        return self.run(f"deploy community.toml {rpc} {options}")

    def attempt(self, command):
        return self._cli(*shlex.split(command))

    def run(self, command):
        finished = self.attempt(command)
        assert finished.status == 0, finished.err
        return finished

    def refused(self, command, *words):
        """It must exit with 2, say all the words, and send nothing."""
        sent = self.sent()
        finished = self.attempt(command)
        assert finished.status == 2, finished.out
        for word in words:
            assert word in " ".join(finished.err.split())
        assert self.sent() == sent
        return finished

    def sent(self):
        """How many transactions the keys in this folder have sent."""
        if self.url:
            return sum(self.node.nonce(address) for address in self._addresses)
        books = self.folder / "books.sqlite"
        return FileNode(books).block().number if books.exists() else 0

    def books(self):
        return Books(self.folder / "deployment.json")

    def posted(self, period):
        return posted_readings(self.books(), period)

    def wait(self, seconds):
        self.node.set_time(self.node.block().time + seconds)

    def members(self):
        listed = json.loads(self.run("member list --json").out)
        return {entry["id"]: entry for entry in listed["members"]}

    def balances(self):
        accounts = json.loads(self.run("payment balances --json").out)["accounts"]
        return {entry["account"]: entry["balance_nano"] for entry in accounts}

    def bills(self):
        return {name: -nano for name, nano in self.balances().items() if name[0] != ":"}

    def bills_of_a_run(self, *files, more=""):
        """What `run` makes of the same readings in Python, with no chain and no corrections."""
        entries = "\n[[meters]]\n".join(f'file = "{file}"' for file in files)
        text = SETTINGS.replace('file = "first.csv"', entries) + more
        (self.folder / "reference.toml").write_text(text)
        self.run("run reference.toml --out reference --market pool --chain none")
        summary = json.loads((self.folder / "reference/summary.json").read_text())
        return {name: entry["bill_nano"] for name, entry in summary["members"].items()}

    def assert_clean(self):
        assert "The audit is clean" in self.run("audit deployment.json").out


def with_token(site, decimals=6, **days):
    token, ana = MockToken(site.node, decimals), site.key("ana")
    token.mint(site.organiser.address, 1000 * 10**decimals)
    site.deploy(
        f'[deployment]\ntoken = "{token.address}"\n'
        f'[deployment.addresses]\nana = {{ member = "{ana.address}" }}',
        **days,
    )
    return token, ana


def sunny_wh(member, time):
    """Ana earns more than she spends."""
    import_wh, export_wh = usual_wh(member, time)
    return (0, 3 * export_wh) if member == "ana" else (import_wh, 0)
