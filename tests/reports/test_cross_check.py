"""A run's tables against its ledger. tests/audit changes them row by row."""

import commonwatt
from tests.audit.test_tampering import forge, load
from tests.simulation.communities import write_community


def test_tables_beside_a_ledger_that_settles_nothing_are_not_clean(tmp_path):
    folder = tmp_path / "run"
    commonwatt.run_market(write_community(tmp_path), folder, market="pool", chain="tester")
    *records, closing = (record for record in load(folder) if "period" not in record)
    closing["versions"] = {}
    closing["balances"] = {
        key: [0] * len(nano) if isinstance(nano, list) else 0
        for key, nano in closing["balances"].items()
    }
    ledger = forge(folder, [*records, closing]).replace(folder / "ledger.jsonl")
    assert commonwatt.audit_run(ledger)["findings"] == []
    problems = [finding["problem"] for finding in commonwatt.audit_run(folder)["findings"]]
    assert "bills.csv has nothing behind it: the ledger settles no period" in problems
