"""Other tools' networks work, or get one message that names the element."""

import numpy as np
import pandapower as pp
import pytest

from commonwatt.grid import net_file
from commonwatt.grid.feeder import open_feeder
from commonwatt.inputs.grid_file import read_grid_file
from commonwatt.inputs.settings.grid import GridSettings
from commonwatt.model.errors import InputError
from tests.grid.nets import save, village


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """Open a net as if it had been in the file. Saving and parsing each would take a second."""

    def open_(net, members=("ana", "ben"), shared=(), **settings):
        (tmp_path / "net.json").write_text("{}")
        monkeypatch.setattr(net_file.pp, "from_json_string", lambda *_, **__: net)
        grid = GridSettings(
            **{"file": "net.json", "buses": {"ana": 3, "ben": "node 16"}} | settings
        )
        return open_feeder(grid, tmp_path / "community.toml", members, shared)

    return open_


def change(table, index, column, value):
    def apply(net):
        net[table].loc[index, column] = value

    return apply


FAULTS = {
    "line 4 needs a x_ohm_per_km above 0": change("line", 4, "x_ohm_per_km", 0),
    "line 2 needs a length_km above 0": change("line", 2, "length_km", -1),
    "line 5 needs a max_i_ka": change("line", 5, "max_i_ka", np.nan),
    "line 1 has a to_bus that is no bus": change("line", 1, "to_bus", 99),
    "trafo 0 needs a vkr_percent below": change("trafo", 0, "vkr_percent", 7),
    "load 6 has no number for p_mw": change("load", 6, "p_mw", np.nan),
    "load 6 depends on its voltage": change("load", 6, "const_z_p_percent", 50),
    r"bus 2 \(node 2\) has a min_vm_pu above": change("bus", 2, "min_vm_pu", 1.2),
    r"bus 16 \(node 16\) is cut off": lambda net: pp.create_switch(net, 15, 14, "l", closed=False),
    r"bus 3 \(node 3\) is cut off": change("bus", 3, "in_service", False),
    "no ext_grid is in service": change("ext_grid", 0, "in_service", False),
    r"gen 0 \(diesel\) holds its bus's voltage": lambda net: pp.create_gen(
        net, 5, 0.01, name="diesel"
    ),
    "f_hz is '50'": lambda net: net.update(f_hz="50"),
    "a table is damaged": lambda net: net.line.drop(columns="from_bus", inplace=True),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_element_is_named(opened, message):
    net = village()
    FAULTS[message](net)
    with pytest.raises(InputError, match=f"net.json: {message}"):
        opened(net)


@pytest.mark.parametrize(
    "text", ["", "time,member", "[1]", '{"bus": 3}', '{"_module": "os", "_class": "system"}']
)
def test_another_kind_of_file_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json: "):
        net_file.parse_net(read_grid_file(tmp_path / "net.json"))


def test_a_line_of_no_length_and_an_idle_tap_are_pointed_out(tmp_path, caplog):
    net = village()
    net.line.loc[7, "length_km"] = 0
    net.trafo.loc[0, ["tap_pos", "tap_changer_type"]] = 1, None
    path = save(net, tmp_path / "net.json")
    path.write_bytes(path.read_text().encode("utf-16"))
    assert net_file.parse_net(read_grid_file(path)).line.length_km[7] == 0.001
    assert "line 7 has no length" in caplog.text
    assert "trafo 0 has no tap_changer_type" in caplog.text


def test_meters_replace_what_is_on_their_buses_and_the_rest_stays(opened):
    net = village()
    pp.create_loads(net, [3, 3], 0.01)
    network = opened(net, ("ana", "ben", "hall"), shared=("hall",)).network
    assert network.connection_node.tolist() == [3, 16, 1]
    assert (network.fixed_load.real[[1, 2, 3, 16]] * 1000).tolist() == pytest.approx([3, 4.5, 0, 0])


def test_limits_come_from_the_settings_or_the_file_or_are_the_usual(opened):
    net = village()
    net.bus.loc[2, ["min_vm_pu", "max_vm_pu"]] = np.nan, 2.0
    net.line.loc[[0, 1], "max_loading_percent"] = np.nan, 60
    network = opened(net).network
    assert network.voltage_limits[:3].tolist() == [[-np.inf, np.inf], [0.95, 1.05], [0.9, 1.1]]
    assert network.max_loading[:2].tolist() == [1, 0.6]
    network = opened(net, max_voltage_pu=1.03, max_loading_percent=80).network
    assert set(network.voltage_limits[1:, 1]) == {1.03}
    assert set(network.max_loading) == {0.8}


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        ({"ana": 3}, "'ben' has no bus"),
        ({"ana": 3, "ben": 4, "eve": 5}, "no member is called 'eve'"),
        ({"ana": 3, "ben": 40}, "'ben': net.json has no buses called 40"),
        ({"ana": 3, "ben": "twin"}, "'ben': net.json has 2 buses called 'twin'"),
    ],
)
def test_a_member_that_is_not_on_one_bus_is_named(opened, buses, message):
    net = village()
    net.bus.loc[[5, 6], "name"] = "twin"
    with pytest.raises(InputError, match=f"community.toml: grid.buses: {message}"):
        opened(net, buses=buses)
