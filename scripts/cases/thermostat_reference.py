"""Continuous solvers for the thermostats' problems. They share no code with the shortest path.

The costs are written out again here, for an open tariff with no fee and no trades.
"""

from dataclasses import dataclass, replace

import numpy as np
import piqp
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, minimize

from commonwatt.devices.thermostat.costs import GRID_TARIFF, OWN_BILL, StageCosts
from commonwatt.devices.thermostat.game import Loads, PlayingRooms, Result, announced_w, play
from commonwatt.model.units import Floats


def loads_without_trades(base_w: Floats) -> Loads:
    return Loads(base_w, np.zeros_like(base_w), np.zeros_like(base_w))


@dataclass(frozen=True)
class Game:
    terms: StageCosts
    homes: PlayingRooms
    loads: Loads

    @property
    def hold_w(self) -> Floats:
        return self.homes.rooms.hold_w(self.homes.start_c, self.homes.outdoor_c)

    def play(self, start_w: Floats | None = None) -> Result:
        return play(self.terms, self.homes, self.loads, self.hold_w if start_w is None else start_w)

    def alone(self, room: int, power_w: Floats) -> "Game":
        """One room's problem, when all the others keep to `power_w`."""
        others_w = power_w.copy()
        others_w[room] = 0
        homes, kept = self.homes, np.array([room])
        return replace(
            self,
            loads=loads_without_trades(announced_w(homes, self.loads, others_w)),
            homes=homes._replace(
                rooms=homes.rooms.only(kept),
                owner=homes.owner[kept],
                start_c=homes.start_c[kept],
                target_c=homes.target_c[kept],
            ),
        )

    def cost(self, power_w: Floats) -> float:
        """By the game's objective. A household's own cost is that of the first room's owner."""
        terms, owner = self.terms, self.homes.owner[0]
        net_w = self.loads.base_w.copy()
        np.add.at(net_w, self.homes.owner, np.abs(power_w))
        if terms.objective == OWN_BILL:
            return float(_bills(terms, net_w)[owner].sum())
        if terms.objective == GRID_TARIFF:
            return float(_at_tariff(terms, net_w[owner]).sum())
        tie_w = net_w.sum(axis=0)
        return float((_at_tariff(terms, tie_w) + terms.tie_line_per_w2 * tie_w**2).sum())

    def excess(self, power_w: Floats, best_w: Floats) -> tuple[float, float]:
        """What a schedule costs above the best, and what the best costs above staying off.

        The second is the measure of the first: against the whole bill any error would look small.
        """
        best = self.cost(best_w)
        return self.cost(power_w) - best, abs(best - self.cost(np.zeros_like(best_w)))


def continuous_w(game: Game) -> Floats:
    """[room, stage]: the cheapest schedules. For an own bill, the game must have one room."""
    return _local_search_w(game) if game.terms.objective == OWN_BILL else _programme_w(game)


def _at_tariff(terms: StageCosts, net_w: Floats) -> Floats:
    return net_w * np.where(net_w > 0, terms.import_micro, terms.export_micro)


def _bills(terms: StageCosts, net_w: Floats) -> Floats:
    imports, exports = np.maximum(net_w, 0), np.maximum(-net_w, 0)
    tie_w = net_w.sum(axis=0)
    price = terms.export_micro + terms.seller_share * (terms.import_micro - terms.export_micro)
    shared = np.minimum(imports.sum(axis=0), exports.sum(axis=0)) * price
    outside = _at_tariff(terms, tie_w) + terms.tie_line_per_w2 * tie_w**2
    weights = imports**terms.exponent
    bought = (shared + outside * (tie_w > 0)) * weights / np.maximum(weights.sum(axis=0), 1e-9)
    sold = (shared - outside * (tie_w < 0)) * exports / np.maximum(exports.sum(axis=0), 1e-9)
    return np.asarray(bought - sold)


def _programme_w(game: Game) -> Floats:
    """A quadratic programme in kW, over heating, cooling, temperatures, import and export."""
    terms, homes, rooms = game.terms, game.homes, game.homes.rooms
    count, stages = len(homes.owner), len(homes.outdoor_c)
    alone = terms.objective == GRID_TARIFF
    base_kw = (game.loads.base_w[homes.owner[0]] if alone else game.loads.base_w.sum(0)) / 1000
    one, before = sparse.eye(stages), sparse.eye(stages, k=-1)
    gain = sparse.kron(sparse.diags(rooms.gain_c_per_w * 1000), one)
    balance = sparse.eye(count * stages) - sparse.kron(sparse.diags(rooms.retention), before)
    drawn = sparse.kron(np.ones((1, count)), one)
    equations = sparse.bmat([[-gain, gain, balance, None, None], [drawn, drawn, None, -one, one]])
    drift_c = np.outer(1 - rooms.retention, homes.outdoor_c)
    drift_c[:, 0] += rooms.retention * homes.start_c

    low_c, high_c = _bounds_c(homes)
    most_kw = np.repeat(np.concatenate((rooms.most_w, -rooms.least_w)), stages) / 1000
    free = np.zeros(3 * count * stages)
    curvature = np.full(2 * stages, 0 if alone else 2 * terms.tie_line_per_w2 / 100)
    solver = piqp.SparseSolver()
    solver.setup(
        P=sparse.diags(np.concatenate((free, curvature)) * 1.0, format="csc"),
        c=np.concatenate((free, terms.import_micro / 1e5, -terms.export_micro / 1e5)),
        A=equations.tocsc(),
        b=np.concatenate((drift_c.ravel(), -base_kw)),
        x_l=np.concatenate((np.zeros_like(most_kw), low_c.ravel(), np.zeros(2 * stages))),
        x_u=np.concatenate((most_kw + 1e-9, high_c.ravel(), np.full(2 * stages, np.inf))),
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        raise RuntimeError("the reference programme was not solved")
    heat_kw, cool_kw = solver.result.x[: 2 * count * stages].reshape(2, count, stages)
    return np.asarray((heat_kw - cool_kw) * 1000)


def _local_search_w(game: Game) -> Floats:
    """An own bill is not convex: the best of SLSQP from holding and from the shortest path."""
    homes, rooms = game.homes, game.homes.rooms
    stages = np.arange(len(homes.outdoor_c))
    idle_c = rooms.path_c(homes.start_c, homes.outdoor_c, np.zeros((1, len(stages))))[0]
    effect = np.tril(rooms.retention[0] ** np.abs(stages[:, None] - stages)) * rooms.gain_c_per_w[0]
    low_c, high_c = (bound[0] - idle_c for bound in _bounds_c(homes))
    starts_w = [game.hold_w, game.play().power_w]
    found = [
        minimize(
            lambda power_kw: game.cost(power_kw[None] * 1000) / 1e8,
            start_w[0] / 1000,
            method="SLSQP",
            bounds=Bounds(rooms.least_w[0] / 1000, rooms.most_w[0] / 1000),
            constraints=LinearConstraint(effect * 1000, low_c, high_c),
        )
        for start_w in starts_w
    ]
    return np.asarray(
        min((run for run in found if run.success), key=lambda run: run.fun).x[None] * 1000
    )


def _bounds_c(homes: PlayingRooms) -> tuple[Floats, Floats]:
    rooms, stages = homes.rooms, len(homes.outdoor_c)
    low_c = np.repeat((rooms.setpoint_c - rooms.band_c)[:, None], stages, axis=1)
    high_c = np.repeat((rooms.setpoint_c + rooms.band_c)[:, None], stages, axis=1)
    low_c[:, -1], high_c[:, -1] = homes.target_c - 1e-7, homes.target_c + 1e-7
    return low_c, high_c
