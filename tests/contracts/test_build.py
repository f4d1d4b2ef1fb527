from hashlib import sha256

from scripts.build_contracts import COMPILED, shipped_files
from tests.tools import require


def test_the_shipped_contracts_are_not_stale():
    require("node")
    shipped = {path.name: path.read_text() for path in COMPILED.glob("*.json")}
    built = shipped_files()
    stale = sorted(name for name in {*shipped, *built} if shipped.get(name) != built.get(name))
    assert not stale, "run: python -m scripts.build_contracts"


def test_the_builds_of_version_1_are_those_of_commit_c8f7c46():
    builds = b"".join(path.read_bytes() for path in sorted((COMPILED / "v1").iterdir()))
    assert sha256(builds).hexdigest() == (
        "bf80d72dd40e6ff485eea6757785ffb396f7e452d0723be81db9c354424a3856"
    )
