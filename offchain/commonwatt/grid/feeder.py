"""A community's feeder: the network that `[grid]` names, with the members on its buses."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import acos, tan
from pathlib import Path

import numpy as np

from commonwatt.grid.confirmation import RATED_TABLES, Confirmation
from commonwatt.grid.conversion import convert
from commonwatt.grid.net_file import Net, in_service, numbers, parse_net
from commonwatt.grid.network import Complexes, Labels, Network
from commonwatt.inputs.community import Community
from commonwatt.inputs.grid_file import GridFile, read_grid_file
from commonwatt.inputs.settings.grid import GridSettings
from commonwatt.inputs.site import Site
from commonwatt.model.errors import InputError

_USUAL_VOLTAGE_PU = (0.9, 1.1)
# What pandapower writes for a bus that was given no limits.
_UNSET_VOLTAGE_PU = (0.0, 2.0)
_METERED_TABLES = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")


@dataclass(frozen=True)
class FeederModel:
    network: Network
    """Its connections are the members."""
    labels: Labels
    net: Net
    buses: tuple[int, ...]

    def confirm(self, load_va: Complexes) -> bool:
        """Whether pandapower's `runpp` finds the members' loads within every limit."""
        return self._confirmation.holds(load_va)

    @cached_property
    def _confirmation(self) -> Confirmation:
        return Confirmation(self.net, self.buses)


def open_feeder(
    settings: GridSettings,
    settings_path: Path,
    members: Sequence[str],
    shared: Collection[str] = (),
    file: GridFile | None = None,
) -> FeederModel:
    """Those of the members that are `shared` batteries stand at the substation, unless placed.

    `file` is the network's, where it has been read already.
    """
    file = file or read_grid_file(settings_path.parent / settings.file)
    path, net = file.path, parse_net(file)
    for member in settings.buses:
        if member not in members:
            raise InputError(
                f"{settings_path}: grid.buses: no member is called {member!r}: correct or remove it"
            )
    placed = {
        member: _bus(net, place, f"{settings_path}: grid.buses: {member!r}", path)
        for member, place in settings.buses.items()
    }
    for member in members:
        if member not in placed and member not in shared:
            raise InputError(
                f"{settings_path}: grid.buses: {member!r} has no bus: "
                f"give it the index or the name of one in {path.name}"
            )
    # A member's meter stands in for whatever the file has on its bus.
    metered = [bus for member, bus in placed.items() if member not in shared]
    for table in _METERED_TABLES:
        net[table].loc[net[table].bus.isin(metered), "in_service"] = False
    _set_limits(net, settings)
    buses = tuple(placed[member] if member in placed else _substation(net) for member in members)
    network, labels = convert(path, net, buses, tan(acos(settings.power_factor)))
    return FeederModel(network, labels, net, buses)


def feeder_of(community: Community, site: Site) -> FeederModel:
    """Of a community with a `[grid]`."""
    grid, shared = community.settings.grid, site.members[len(site.metered) :]
    assert grid is not None
    return open_feeder(grid, community.path, site.members, shared, site.grid_file)


def _bus(net: Net, place: int | str, key: str, path: Path) -> int:
    found = net.bus.index[(net.bus.name if isinstance(place, str) else net.bus.index) == place]
    if len(found) == 1:
        return int(found[0])
    raise InputError(
        f"{key}: {path.name} has {len(found) or 'no'} buses called {place!r}: "
        f"give an index from {net.bus.index.min()} to {net.bus.index.max()}, or a unique name"
    )


def _substation(net: Net) -> int:
    """The low-voltage side of the first transformer, or else the supply."""
    buses = [*in_service(net, "trafo").lv_bus, *in_service(net, "ext_grid").bus]
    return int(buses[0])


def _set_limits(net: Net, settings: GridSettings) -> None:
    stated = (settings.min_voltage_pu, settings.max_voltage_pu)
    for column, limit, usual, unset in zip(
        ("min_vm_pu", "max_vm_pu"), stated, _USUAL_VOLTAGE_PU, _UNSET_VOLTAGE_PU, strict=True
    ):
        net.bus[column] = limit or numbers(net.bus, column, usual).replace(unset, usual)
    for table in RATED_TABLES:
        in_file = numbers(net[table], "max_loading_percent", np.nan).replace(0, np.nan)
        net[table]["max_loading_percent"] = settings.max_loading_percent or in_file.fillna(100)
