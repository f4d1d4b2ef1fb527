import os
import shutil

import pytest

from commonwatt_fpga.verilated import VerilatedBus


@pytest.fixture(scope="session")
def bus():
    """The simulated board. Compiling it here also spares the `rtl` workers that wait."""
    if not shutil.which("c++") and not os.environ.get("CI"):
        pytest.skip("Verilator needs a C++ compiler")
    return VerilatedBus()
