"""`commonwatt meters`: show how meter files are read."""

import json
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from commonwatt.inputs.meters.summary import Summary

_GAPS_SHOWN = 5


def meters(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Meter downloads, or a community.toml.")
    ],
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The community's, such as Europe/Vienna.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show each meter's format, range, totals and gaps."""
    from commonwatt.inputs.survey import survey

    summaries, zone = survey(files, timezone)
    if as_json:
        by_id = {summary.meter.member: _as_json(summary) for summary in summaries}
        print(json.dumps({"format": 1, "meters": by_id}, indent=2))
    else:
        print("\n\n".join(_as_text(summary, zone) for summary in summaries))


def _as_json(summary: "Summary") -> dict[str, object]:
    def utc(instant: int) -> str:
        return f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%dT%H:%M:%SZ}"

    is_all_billed = summary.is_all_billed
    optional = {
        "billed_import_wh": None if is_all_billed else summary.billed_import_wh,
        "billed_export_wh": None if is_all_billed else summary.billed_export_wh,
        "shared_in_wh": summary.shared_in_wh,
        "shared_out_wh": summary.shared_out_wh,
    }
    return {
        "formats": summary.meter.formats,
        "files": [str(path) for path in summary.meter.files],
        "interval_minutes": summary.slot_seconds // 60,
        "first_start": utc(summary.meter.first_start),
        "last_start": utc(summary.meter.last_start),
        "import_wh": summary.import_wh,
        "export_wh": summary.export_wh,
        **{key: wh for key, wh in optional.items() if wh is not None},
        "missing_slots": summary.missing_slots,
        "estimated_slots": summary.estimated_slots,
        "gaps": [{"start": utc(start), "end": utc(end)} for start, end in summary.gaps],
    }


def _as_text(summary: "Summary", zone: tzinfo) -> str:
    def span(start: int, end: int) -> str:
        return " to ".join(
            f"{datetime.fromtimestamp(t, zone):%Y-%m-%d %H:%M}" for t in (start, end)
        )

    def energy(wh: int | None) -> str:
        return "not in the file" if wh is None else f"{wh // 1000:,}.{wh % 1000:03} kWh"

    def flow(wh: int | None, billed_wh: int | None, shared_wh: int | None) -> str:
        billed = f", of which {energy(billed_wh)} would be billed" * (billed_wh != wh)
        shared = f"; the grid operator counts {energy(shared_wh)} as shared"
        return energy(wh) + billed + shared * (shared_wh is not None)

    meter = summary.meter
    rows = [
        *(("file", str(path)) for path in meter.files),
        ("format", ", ".join(meter.formats)),
        *(("values", manner) for manner in meter.manners),
        ("range", f"{span(meter.first_start, meter.last_end)} {zone}"),
        ("import", flow(summary.import_wh, summary.billed_import_wh, summary.shared_in_wh)),
        ("export", flow(summary.export_wh, summary.billed_export_wh, summary.shared_out_wh)),
        ("slots", f"{summary.slot_seconds // 60} minutes"),
        ("estimated", f"{summary.estimated_slots:,}"),
        ("missing", f"{summary.missing_slots:,}"),
        *(("gap", span(*gap)) for gap in summary.gaps[:_GAPS_SHOWN]),
    ]
    if len(summary.gaps) > _GAPS_SHOWN:
        rows.append(("", f"and {len(summary.gaps) - _GAPS_SHOWN:,} more, which --json lists"))
    return "\n".join([meter.member, *(f"  {name:<10} {text}" for name, text in rows)])
