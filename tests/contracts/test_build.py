from scripts.build_contracts import COMPILED, shipped_files
from tests.tools import require


def test_the_shipped_contracts_are_not_stale():
    require("node")
    shipped = {path.name: path.read_text() for path in COMPILED.glob("*.json")}
    built = shipped_files()
    stale = sorted(name for name in {*shipped, *built} if shipped.get(name) != built.get(name))
    assert not stale, "run: python -m scripts.build_contracts"
