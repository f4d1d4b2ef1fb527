"""Settings and downloads for private books."""

from pathlib import Path

from commonwatt.ledger.proofs.curve import words
from tests.admin.site import local, usual_wh

PRIVATE = "[deployment]\nprivate = true\n"
CONSENTS = "".join(
    f'[[members]]\nid = "{name}"\nconsents_to_exposure = true\n' for name in ("ana", "ben", "cal")
)
ALLOCATED = '[settlement]\ngrid_billed_by = "retailer"\nkey = "operator"\n'
DAYS = {"first": "2024-09-29", "stop": "2024-10-01"}
BILL = "bill first.csv --month 2024-09 --out out --yes"
NOON = local("2024-09-30 12:00")


def revised_wh(member, time):
    import_wh, export_wh = usual_wh(member, time)
    return import_wh + 2000 * ((member, time) == ("ben", NOON)), export_wh


def with_allocation(file):
    """A third of each import and half of each export were shared."""
    header, *lines = Path(file).read_text().splitlines()

    def allocated(line):
        taken_wh, given_wh = (round(float(kwh) * 1000) for kwh in line.split(",")[2:])
        return f"{line},{taken_wh // 3 / 1000},{given_wh // 2 / 1000}"

    rows = [f"{header},shared_in_kwh,shared_out_kwh", *map(allocated, lines)]
    Path(file).write_text("\n".join(rows) + "\n")


def commitments(revision):
    return {word for entry in revision.entries for word in words(entry.commitments)}


def assert_all_checks_out(site, file="deployment.json"):
    assert "The audit is clean" in site.run(f"audit {file} --openings openings.sqlite").out
