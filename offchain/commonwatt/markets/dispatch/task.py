"""One slot of a community, as the islands get it from the ledger."""

import struct
from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.grid.network import Complexes
from commonwatt.grid.power_flow import Flows, PowerFlow
from commonwatt.markets.dispatch.problem import Assessment, Genes, Problem
from commonwatt.model.dispatch import Bid, CostCurve, SetPoints
from commonwatt.model.units import MAX_WH, MICRO, Floats, Ints

_FORMAT = 1
# The format, the slot's seconds, the numbers of members and bids, two prices and the demand.
_HEADER = struct.Struct("<BHIIqqq")
_BID = struct.Struct("<4i3q")
# Reactive power is unpaid. This token cost, at full output, keeps it for when the feeder needs it.
_REACTIVE_COST_MICRO = 100


@dataclass(frozen=True)
class Task:
    """Its units are the bids, and then the members with a surplus that may be curtailed."""

    slot_seconds: int
    floor_micro: int
    ceiling_micro: int
    demand_wh: int
    """What buyers have ordered at the ceiling, and so at any bid."""
    net_wh: Ints
    """[member]: the plan, with no bid taken and nothing curtailed."""
    curtailable_wh: Ints
    """[member]"""
    bids: tuple[Bid, ...] = ()

    @classmethod
    def curtailment(cls, slot_seconds: int, net_wh: Ints, curtailable_wh: Ints) -> Self:
        """With no bids, prices do not matter."""
        return cls(slot_seconds, 0, 0, 0, net_wh, curtailable_wh)

    @property
    def curtailable_members(self) -> Ints:
        return np.flatnonzero(self.curtailable_wh)

    @property
    def owners(self) -> list[int]:
        """[unit]"""
        return [*(bid.member for bid in self.bids), *self.curtailable_members.tolist()]

    def set_points(self, genes: Ints) -> SetPoints:
        bidders = [bid.member for bid in self.bids]
        active, reactive = genes.reshape(2, -1)
        generated_wh, reactive_varh, allowed_wh = np.zeros((3, len(self.net_wh)), np.int64)
        generated_wh[bidders] = active[: len(bidders)]
        reactive_varh[bidders] = reactive[: len(bidders)]
        allowed_wh[self.curtailable_members] = active[len(bidders) :]
        curtailed_wh = self.curtailable_wh - allowed_wh
        # Once anyone is cut the feeder is full, so the other exporters are held to their plans.
        capped = (self.curtailable_wh > 0) & curtailed_wh.any()
        cap_wh = np.where(capped, generated_wh - self.net_wh - curtailed_wh, MAX_WH)
        return SetPoints(generated_wh, reactive_varh, curtailed_wh, cap_wh)

    def to_bytes(self) -> bytes:
        counts = (len(self.net_wh), len(self.bids))
        prices = (self.floor_micro, self.ceiling_micro)
        return b"".join(
            (
                _HEADER.pack(_FORMAT, self.slot_seconds, *counts, *prices, self.demand_wh),
                np.stack((self.net_wh, self.curtailable_wh)).astype("<i4").tobytes(),
                *(_BID.pack(*bid[:4], *bid.curve) for bid in self.bids),
            )
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError: the bytes may come from anyone."""
        if len(data) < _HEADER.size or data[0] != _FORMAT:
            raise ValueError(f"it is not of format {_FORMAT}")
        _, seconds, members, count, floor, ceiling, demand_wh = _HEADER.unpack_from(data)
        bids_at = _HEADER.size + 8 * members
        if len(data) != bids_at + count * _BID.size:
            raise ValueError("its length does not match its header")
        energies = np.frombuffer(data[_HEADER.size : bids_at], "<i4").astype(np.int64)
        net_wh, curtailable_wh = energies.reshape(2, members)
        bids = tuple(
            Bid(member, least, most, varh, CostCurve(*curve))
            for member, least, most, varh, *curve in _BID.iter_unpack(data[bids_at:])
        )
        sound = all(0 <= bid.member < members and bid.is_sound for bid in bids)
        if not (seconds and sound and (curtailable_wh >= 0).all()):
            raise ValueError("it holds a unit that cannot exist")
        return cls(seconds, floor, ceiling, demand_wh, net_wh, curtailable_wh, bids)


@dataclass(frozen=True)
class Decided:
    """A contest's task, and what its winner makes of it."""

    task: Task
    set_points: SetPoints


class SlotProblem(Problem):
    """Curtail as little as the limits allow, and then meet the load as cheaply as the bids do."""

    def __init__(self, flow: PowerFlow, task: Task) -> None:
        """Raises ValueError if the task has members that the network lacks."""
        members, connections = len(task.net_wh), len(flow.network.connection_node)
        if members > connections:
            raise ValueError(f"it has {members} members, and the network only {connections}")
        super().__init__(flow, _genes(task))
        self.task = task
        self._idle_wh = task.net_wh + task.curtailable_wh
        self._home_wh = np.maximum(task.net_wh[[bid.member for bid in task.bids]], 0)
        self._placing = np.zeros((len(task.owners), members))
        self._placing[np.arange(len(task.owners)), task.owners] = 1
        self._curves = np.array([bid.curve for bid in task.bids], np.float64).reshape(-1, 3).T
        # Dearer than anything that curtailing could save.
        self._curtailment_micro = MICRO + 2 * (abs(task.floor_micro) + abs(task.ceiling_micro))

    def load_va(self, genomes: Floats | Ints) -> Complexes:
        units = len(self._placing)
        active, reactive = genomes[:, :units], genomes[:, units:]
        net_wh = self._idle_wh - active @ self._placing
        return self.flow.metered_va(net_wh, reactive @ self._placing, self.task.slot_seconds)

    def price(self, genomes: Floats, flows: Flows) -> Assessment:
        task, units, bids = self.task, len(self._placing), len(self.task.bids)
        curtailed_wh = task.curtailable_wh.sum() - genomes[:, bids:units].sum(axis=1)
        cost_nano = self._curtailment_micro * curtailed_wh
        if not bids:
            return Assessment(cost_nano[:, None], np.zeros((len(genomes), 0)))

        made_wh, varh = genomes[:, :bids], genomes[:, units : units + bids]
        fixed, linear, quadratic = self._curves
        asked_nano = fixed * (made_wh > 0) + made_wh * (linear + quadratic * made_wh / 1000)
        token_nano = _REACTIVE_COST_MICRO * varh**2 / np.maximum(self.genes.high[units:][:bids], 1)
        cost_nano += (asked_nano + token_nano).sum(axis=1)
        # Losses are left out, as they are from the bills. Nobody would pay a unit to cover them.
        grid_wh = self._idle_wh.sum() - genomes[:, :units].sum(axis=1)
        pieces = cost_nano[:, None] + np.outer(grid_wh, (task.floor_micro, task.ceiling_micro))
        # Output that asks more than the grid pays must have a buyer, or it would be made at a loss.
        dear_wh = ((made_wh - self._home_wh) * (asked_nano > made_wh * task.floor_micro)).sum(
            axis=1
        )
        unsold = (dear_wh - task.demand_wh - 0.5) / min(task.demand_wh + 1000, 100_000)
        return Assessment(pieces, unsold[:, None])


def _genes(task: Task) -> Genes:
    surplus_wh = task.curtailable_wh[task.curtailable_members].tolist()
    no_bids, no_surplus = [0] * len(task.bids), [0] * len(surplus_wh)
    varh = [bid.reactive_varh for bid in task.bids] + no_surplus
    nothing = no_bids + no_surplus
    return Genes(
        low=-np.array(nothing + varh, np.int64),
        high=np.array([bid.max_wh for bid in task.bids] + surplus_wh + varh, np.int64),
        least_running=np.array([bid.min_wh for bid in task.bids] + no_surplus + nothing, np.int64),
        unmanaged=np.array(no_bids + surplus_wh + nothing, np.int64),
    )
