"""The tables of a run's folder."""

from collections.abc import Iterator
from typing import Any

from commonwatt.inputs.estimates import IN_RUN_FOLDER
from commonwatt.model.results import Results
from commonwatt.model.totals import MemberTotals, member_totals
from commonwatt.model.units import decimal_text
from commonwatt.reports.csv_text import csv_field

FORMAT = 1
SUMMARY, TRADES, BILLS = "summary.json", "trades.csv", "bills.csv"
REPORT, LEDGER = "report.html", "ledger.jsonl"
FILES = (SUMMARY, TRADES, BILLS, REPORT, LEDGER, IN_RUN_FOLDER)


def summary_figures(results: Results) -> dict[str, Any]:
    """The part of summary.json that follows from the ledger."""
    members = member_totals(results)
    whole = sum(members, MemberTotals())
    keys = [key.replace("_uwh", "_wh") for key in vars(whole)]
    return {
        "totals": {
            "import_wh": whole.import_wh,
            "export_wh": whole.export_wh,
            "shared_wh": int(results.bills.shared_wh.sum()),
            "bill_nano": whole.bill_nano,
            "grid_only_nano": whole.grid_only_nano,
        },
        "members": {
            name: {key: getattr(sums, key) for key in keys}
            for name, sums in zip(results.members, members, strict=True)
        },
    }


def trade_lines(results: Results) -> Iterator[str]:
    yield "time,seller,buyer,agreed_wh,delivered_wh,price\n"
    names = [csv_field(member) for member in results.members]
    table, delivered_wh = results.trades.table(), results.bills.delivered_wh
    time, time_slot = "", None
    # In pieces, because a year's trades as Python objects would take hundreds of megabytes.
    for first in range(0, len(table), 50_000):
        piece = slice(first, first + 50_000)
        rows = zip(table[piece].tolist(), delivered_wh[piece].tolist(), strict=True)
        for (slot, seller, buyer, agreed, price_micro), delivered in rows:
            if slot != time_slot:
                time, time_slot = results.timeline.local(slot, results.zone).isoformat(), slot
            price = decimal_text(price_micro, 6)
            yield f"{time},{names[seller]},{names[buyer]},{agreed},{delivered},{price}\n"


def bill_lines(results: Results) -> Iterator[str]:
    """One line for each local day and member."""
    yield (
        "date,member,slots,missing_slots,import_wh,export_wh,shared_in_wh,shared_out_wh,"
        "bill_nano,grid_only_nano,bill,saving\n"
    )
    names = [csv_field(member) for member in results.members]
    for day, span in results.timeline.days(results.zone):
        slots = results.enrolled[:, span].sum(axis=1).tolist()
        for name, own_slots, sums in zip(names, slots, member_totals(results, span), strict=True):
            if own_slots:
                yield (
                    f"{day},{name},{own_slots},{sums.missing_slots},{sums.import_wh},"
                    f"{sums.export_wh},{sums.shared_in_wh},{sums.shared_out_wh},{sums.bill_nano},"
                    f"{sums.grid_only_nano},{decimal_text(sums.bill_nano, 9)},"
                    f"{decimal_text(sums.saving_nano, 9)}\n"
                )
