"""A treasurer with books in a file, a calendar, and invoices to send."""

import csv
import json
import time
from decimal import Decimal

from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.files.keystore import write_keystore
from tests.admin.site import PASSPHRASE, Site, local, sunny_wh
from tests.reports.invoiced import IBANS, INVOICE

MEMBERS = f"""
[[members]]
id = "ana"
name = "Ana Huber"
street = "Lindenweg 2"
town = "St. Pölten"
iban = "{IBANS["ana"]}"
[[members]]
id = "ben"
name = "Ben Šťastný"
street = "Lindenweg 3"
town = "St. Pölten"
iban = "{IBANS["ben"]}"
mandate = "LW-2"
mandate_date = 2025-01-15
[[members]]
id = "cal"
name = "Cal Rossi"
street = "Lindenweg 4"
town = "St. Pölten"
iban = "{IBANS["cal"]}"
"""

_real_time = time.time


class Treasurer(Site):
    """In the working directory. Ana sells, Ben is debited, and Cal makes transfers."""

    def __init__(self, folder, cli, monkeypatch):
        self.folder, self._cli, self._monkeypatch = folder, cli, monkeypatch
        monkeypatch.chdir(folder)
        monkeypatch.setenv("COMMONWATT_PASSPHRASE", PASSPHRASE)

    def on(self, day):
        shift = local(f"{day} 09:00") - _real_time()
        self._monkeypatch.setattr(time, "time", lambda: _real_time() + shift)

    def make_key(self):
        if not (self.folder / "key.json").exists():
            write_keystore(self.folder / "key.json", Key.random(), PASSPHRASE, cheap=True)

    def begin(self, first, stop, more=INVOICE + MEMBERS):
        self.make_key()
        self.download("first.csv", first, stop, wh=sunny_wh)
        self.settings(more)
        self.run("deploy community.toml")

    def sent(self):
        return self.books().deployment.node.block().number

    def bill(self, month, files="first.csv"):
        return self.run(f"bill {files} --month {month} --out {month} --yes")

    def invoices(self, month):
        """By member, with amounts as numbers."""
        with (self.folder / month / "invoices.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        amounts = ("net", "monthly_fee", "vat", "total", "amount_due", "debited", "paid_out")
        return {row["member"]: row | {key: Decimal(row[key]) for key in amounts} for row in rows}

    def files(self, month):
        return {path.name: path.read_bytes() for path in (self.folder / month).iterdir()}

    def take_in(self, statement, options=""):
        (self.folder / "bank").write_text(statement, "utf-8")
        return self.run(f"payment import bank {options}").out

    def payments(self):
        listed = json.loads(self.run("payment list --json").out)["payments"]
        return [
            (one["date"], one["account"], Decimal(one["amount_nano"]) / 10**9) for one in listed
        ]

    def accounts(self):
        listed = json.loads(self.run("payment balances --json").out)["accounts"]
        return {one["account"]: one for one in listed}
