"""`bill` for a month of 1,000 members, each of whom gets a PDF. Most have a payment code.

The readings are hourly, and are posted beforehand, so the time is that of reading the download,
the audit, numbering, drawing, the bank files, and posting the invoices. The chain is anvil's.
"""

import argparse
import contextlib
import io
import os
import tempfile
import time
from pathlib import Path

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.files.keystore import PASSPHRASE_VARIABLE, write_keystore
from commonwatt.model.month import Month
from scripts.cases.books import ZONE, run, write_download

_SETTINGS = """
name = "Benchmark"
timezone = "Europe/Vienna"
currency = "{currency}"
interval_minutes = 60
members_file = "members.csv"
meters = [{{ file = "month.csv" }}]
tariff = {{ import = 0.20, export = 0.05, fee = 0.01 }}
settlement = {{ grid_billed_by = "community" }}

[invoice]
issuer = "Energiegemeinschaft Lindenweg"
street = "Lindenweg 1"
postcode = "3100"
town = "St. Pölten"
country = "{iban:.2}"
iban = "{iban}"
creditor_id = "AT88ZZZ00000000001"
vat = 20
vat_id = "ATU13585627"
monthly_fee = 1.50
"""
_IBANS = {"EUR": "AT611904300234573201", "CHF": "CH9300762011623852957"}
_LANGUAGES = ("en", "de", "it", "fr", "es")


def _write_community(month: Month, members: int, currency: str) -> None:
    write_download(Path("month.csv"), month.start(ZONE), month.plus(1).start(ZONE), members, 3600)
    rows = ["id,name,street,postcode,town,language,iban,mandate,mandate_date"]
    for number in range(members):
        mandate = f"M{number},2020-01-01" if currency == "EUR" and number % 10 == 1 else ","
        address = f"Ana Müller,Lindenweg {number},3100,St. Pölten"
        language = _LANGUAGES[number % len(_LANGUAGES)]
        rows.append(f"house-{number:02},{address},{language},AT483200000012345864,{mandate}")
    Path("members.csv").write_text("\n".join(rows) + "\n", "utf-8")
    settings = _SETTINGS.format(currency=currency, iban=_IBANS[currency])
    Path("community.toml").write_text(settings, "utf-8")
    write_keystore(Path("key.json"), Key.random(), os.environ[PASSPHRASE_VARIABLE])


def _measure(members: int, currency: str) -> str:
    month = Month.at(int(time.time()), ZONE).plus(-1)
    _write_community(month, members, currency)
    with start_node("anvil") as url, contextlib.redirect_stdout(io.StringIO()):
        run("deploy", "community.toml", "--rpc", url)
        run("correct", "month.csv")
        began, began_cpu = time.perf_counter(), time.process_time()
        run("bill", "month.csv", "--month", month, "--out", "out", "--yes")
        seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - began_cpu
    sizes = [path.stat().st_size for path in Path("out").glob("*.pdf")]
    codes = sum('alt="QR"' in path.read_text("utf-8") for path in Path("out").glob("*.html"))
    return (
        f"{len(sizes):,} invoices in {currency}, {codes:,} with a code: {seconds:.0f} s, "
        f"{cpu_seconds:.0f} s of CPU, {sum(sizes) / len(sizes) / 1000:.0f} kB each"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=1000)
    parser.add_argument("--currency", choices=_IBANS, action="append")
    arguments = parser.parse_args()
    os.environ[PASSPHRASE_VARIABLE] = "only for the benchmark"
    for currency in arguments.currency or _IBANS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print(_measure(arguments.members, currency), flush=True)


if __name__ == "__main__":
    main()
