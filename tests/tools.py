import os
import shutil

import pytest


def require(program):
    """Skip without a program, except under CI, where every test must run."""
    if shutil.which(program) is None:
        if os.environ.get("CI"):
            pytest.fail(f"{program} is not installed")
        pytest.skip(f"{program} is not installed: scripts/test installs it")
