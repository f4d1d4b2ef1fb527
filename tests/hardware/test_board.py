"""The board's side without a board: a file stands in for the mapped device."""

import subprocess
import sys

import numpy as np
import pytest

from commonwatt.model.errors import ServiceError
from commonwatt_fpga import registers
from commonwatt_fpga.__main__ import main as export_command
from commonwatt_fpga.driver import Driver
from commonwatt_fpga.mapped import MappedBus
from scripts.cases.auction import tireless_job


def device(folder, magic=registers.MAGIC, version=registers.MAP_VERSION):
    words = np.zeros(2**registers.ADDRESS_BITS // 4, np.uint32)
    words[:5] = magic, version, 1, 128, 4000
    words.tofile(folder / "uio0")
    return folder / "uio0"


def test_words_land_at_their_addresses(tmp_path):
    bus = MappedBus(device(tmp_path))
    bus.write(0x8400, np.array([1, 2**32 - 1]))
    assert bus.read(0x83FC, 4).tolist() == [0, 1, 2**32 - 1, 0]
    assert np.fromfile(tmp_path / "uio0", np.uint32)[0x2100] == 1


def test_a_board_serves_one_worker_at_a_time(tmp_path):
    first = Driver(MappedBus(device(tmp_path)))
    with pytest.raises(ServiceError, match="in use by another worker"):
        MappedBus(tmp_path / "uio0")
    assert first.cores == 1


def test_another_device_or_version_is_refused(tmp_path):
    with pytest.raises(ServiceError, match="is not the auction accelerator"):
        Driver(MappedBus(device(tmp_path, magic=1)))
    (tmp_path / "older").mkdir()
    with pytest.raises(ServiceError, match=r"version 1 of .* commonwatt_fpga zybo.*vivado"):
        Driver(MappedBus(device(tmp_path / "older", version=1)))


def test_a_core_that_never_finishes_is_an_error(tmp_path):
    with pytest.raises(ServiceError, match="uio0 hangs"):
        Driver(MappedBus(device(tmp_path))).solve(tireless_job(2, 2, 5))


def test_the_board_backend_needs_nothing_that_a_32_bit_arm_lacks(tmp_path):
    script = (
        "import sys, commonwatt.cli.app as app, commonwatt.workers.server, "
        "commonwatt.workers.backends as backends; app.build_app(); "
        "assert backends.board_backend(sys.argv[1]).capacity.is_core; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, device(tmp_path)], text=True)
    assert not {"numba", "amaranth", "pandas", "pydantic", "scipy"} & set(loaded.split())


def test_the_export_has_the_cores_asked_for_and_the_boards_files(tmp_path, capsys):
    export_command([str(tmp_path / "zybo")])
    written = {path.name: path.read_text() for path in (tmp_path / "zybo").iterdir()}
    assert len(capsys.readouterr().out.splitlines()) == len(written) == 7
    top = written["commonwatt_accelerator.v"]
    assert top.count("commonwatt_core core") == registers.ZYBO_CORES - 1
    assert top.count("commonwatt_large_core core") == 1
    assert "initial begin" not in written["commonwatt_core.v"]
    assert {"build.tcl", "zybo_z7.xdc", "zybo_z7_top.v"} < written.keys()


def test_the_export_refuses_more_cores_than_the_top_has_wires_for(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        export_command([str(tmp_path), "--cores", "32"])
    assert "choose from 1 to 31" in capsys.readouterr().err
