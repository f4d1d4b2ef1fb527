"""`commonwatt correct`"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli import desk as shared
from commonwatt.cli.console import progress_bar
from commonwatt.model.errors import InputError

if TYPE_CHECKING:
    from commonwatt.admin.correction import Plan
    from commonwatt.admin.desk import Desk

_log = logging.getLogger(__name__)


def correct(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The meter downloads.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would change. It needs no key.")
    ] = False,
    community: shared.CommunityPath = None,
    deployment: shared.DeploymentPath = shared.DEPLOYMENT,
    key: shared.KeyPath = None,
    rpc: shared.Rpc = None,
) -> None:
    """Post what is new or revised in meter downloads, and settle it.

    Past periods that have no tariff get the one in community.toml. Running it twice is safe.
    """
    from commonwatt.admin.charter import require_as_deployed
    from commonwatt.admin.correction import plan_correction
    from commonwatt.admin.download import read_download
    from commonwatt.admin.members import adopt_retail_tariffs
    from commonwatt.inputs.load import load_settings

    desk = shared.open_desk(deployment, rpc)
    path = community or deployment.parent / shared.COMMUNITY
    settings = load_settings(path)
    require_as_deployed(path, settings, desk.mirror)
    download = read_download(files, path, settings, desk.staying_ids)
    plan = plan_correction(desk, download, path, settings)
    _show(desk, plan, files[0])
    if dry_run:
        print("Nothing was posted: this was a dry run.")
        return
    for member in adopt_retail_tariffs(desk, path, settings):
        print(f"{deployment} now holds the retail tariff that {path} gives {member}.")
    if plan.steps:
        _post(desk, plan, key)


def _show(desk: "Desk", plan: "Plan", file: Path) -> None:
    from commonwatt.admin import summary
    from commonwatt.reports import wording

    if plan.left_out and not plan.usable:
        reasons = (summary.describe_left_out(desk, *entry) for entry in plan.left_out.items())
        raise InputError(f"{file}: nothing can be posted: {'; '.join(reasons)}")
    rows = [
        (
            change.member,
            f"{change.new_readings:,}",
            f"{change.revised_readings:,}",
            _signed(wording.kwh(change.import_wh, 3), change.import_wh),
            _signed(wording.kwh(change.export_wh, 3), change.export_wh),
            _signed(wording.money(change.charged_nano), wording.cents(change.charged_nano)),
        )
        for change in summary.member_changes(desk, plan)
    ]
    if rows:
        bill = f"bill {desk.mirror.description.currency}"
        shared.print_table(("member", "new", "revised", "import kWh", "export kWh", bill), rows)
    for line in summary.deeds(desk, plan):
        print(line)
    if not plan.steps:
        print("Nothing would change: the ledger has all that can be posted of these readings.")
    for line in summary.cautions(desk, plan):
        _log.warning("%s", line)


def _post(desk: "Desk", plan: "Plan", key: Path | None) -> None:
    from commonwatt.admin import summary
    from commonwatt.admin.correction import carry_out
    from commonwatt.reports.wording import count

    signer = shared.unlock(key, desk.file)
    with progress_bar() as progress:
        settled = carry_out(desk, signer, plan, progress)
    readings = sum(int(step.revised.changed.sum()) for step in plan.steps)
    print(f"Posted {count(readings, 'reading')}, and settled {count(len(settled), 'period')}.")
    priced = [step.period for step in plan.steps if step.tariff is not None]
    if priced and not desk.holds(signer, "operator"):
        _log.warning(
            "not settled yet: %s: only the operator publishes tariffs: have it run this command",
            summary.span(desk, priced),
        )


def _signed(text: str, amount: int) -> str:
    return f"+{text}" if amount > 0 else text


def register(app: typer.Typer) -> None:
    app.command()(correct)
