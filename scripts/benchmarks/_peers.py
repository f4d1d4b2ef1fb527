"""Other people's programs, each in an environment of its own."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def peer_python(name: str, python: str = sys.executable) -> Path:
    """With the versions in requirements/NAME.txt."""
    environment = ROOT / ".tools" / name
    subprocess.run(["uv", "venv", "-q", "--allow-existing", "-p", python, environment], check=True)
    pins = ROOT / f"requirements/{name}.txt"
    subprocess.run(["uv", "pip", "sync", "-q", "-p", environment, pins], check=True)
    return environment / "bin/python"
