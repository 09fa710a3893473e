"""The stores as a few axes of energy: one each, or one for a group that is alike. Chargers take the last."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from dcmg_baselines.agent import Floats
from dcmg_baselines.stochastic.arrays import AXES, AXIS, GRID_AXIS, Grid
from dcmg_gym.data.terms import typical_terms
from dcmg_gym.scenario.schema import Scenario

_SIZES = (1, 65, 21, 10)  # The points on each axis, by the number of axes.


def _size_through(share: float, size: int) -> int:
    """About `size` points, one of them as near as can be to this share of the axis.

    The final cost is least at nominal charge. Between two points, interpolation would overstate it there.
    """
    sizes = size + np.array([0, -1, 1, -2, 2])
    cells = share * (sizes - 1)
    return int(sizes[np.argmin(np.abs(cells - np.rint(cells)).round(6))])


class Stores:
    """Arrays have an entry for each store, or for each axis. Energy counts from `soc_min`."""

    def __init__(self, scenario: Scenario) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(store, name) for store in scenario.having("stores")], float)

        self.units, terms = scenario.units_with("stores"), typical_terms(scenario)
        self._capacity_kwh, self._soc_min = column("capacity_kwh"), column("soc_min")
        self._top_kwh, self._nominal_kwh = (
            self.stored_kwh(column("soc_max")),
            self.stored_kwh(column("soc_nominal")),
        )
        self._stored_h = scenario.timing.step_h * column("charge_efficiency")
        self._drawn_h = scenario.timing.step_h / column("discharge_efficiency")
        self.rated_kw = np.array([terms.min_kw[self.units], terms.max_kw[self.units]])

        self._charges = bool(scenario.units_with("takes_sessions"))
        self.count = min(len(self.units), AXES - self._charges)
        axis_of, hours = np.arange(len(self.units)), self._top_kwh / -self.rated_kw[0]
        # Nothing is gained by filling one store from another that fills about as fast.
        self.alike = bool(hours.max(initial=0.0) <= 2 * hours.min(initial=np.inf))
        if len(self.units) > self.count:
            traits = np.log([(self._stored_h / self._drawn_h) ** 10, hours, self._top_kwh]).T
            axis_of = cut_tree(linkage(traits, "ward"), self.count).ravel()
        self.members = np.eye(AXES)[axis_of]  # [stores, AXES]
        self.shares = self.members * self._top_kwh[:, None] / np.maximum(self._top_kwh @ self.members, 1e-12)
        self.priced = terms.switch[self.units] @ self.members > 0  # Their modes are part of the state.
        self._worth_per_kwh = terms.soc_linear[self.units] / self._capacity_kwh @ self.shares
        self._square_per_kwh2 = terms.soc_square[self.units] / self._capacity_kwh**2 @ self.shares**2

    def stored_kwh(self, soc: Floats) -> Floats:
        return (soc - self._soc_min) * self._capacity_kwh

    def reach_kw(self, soc: Floats) -> Floats:
        """[2, stores]: the least and the most that each can deliver throughout a step."""
        stored_kwh = self.stored_kwh(soc)
        low_kw = np.clip((stored_kwh - self._top_kwh) / self._stored_h, self.rated_kw[0], 0.0)
        return np.array([low_kw, np.clip(stored_kwh / self._drawn_h, 0.0, self.rated_kw[1])])

    def axes(self, reach_kw: Floats, available: Floats) -> np.ndarray:
        """[cases, AXES] of AXIS, from `available` [cases, units]."""
        here = available[:, self.units]
        axes = np.zeros((len(available), AXES), AXIS)
        axes["low_kw"], axes["high_kw"] = (reach_kw[:, None] * here) @ self.members
        axes["top_kwh"], axes["holders"] = self._top_kwh @ self.members, here @ self.members
        axes["drawn_h"], axes["stored_h"] = self._drawn_h @ self.shares, self._stored_h @ self.shares
        axes["worth_per_kwh"], axes["missing_per_kwh"] = self._worth_per_kwh, np.inf
        return axes

    def grid(self, ahead_kwh: float) -> tuple[Grid, Floats]:
        """The grid, with room for the chargers to be `ahead_kwh` early; and the final cost at its points."""
        top_kwh = self._top_kwh @ self.members
        top_kwh[-1] += ahead_kwh
        axes = np.ones(AXES, GRID_AXIS)
        axes["size"][top_kwh > 0] = _SIZES[np.count_nonzero(top_kwh)]
        nominal_kwh = self._nominal_kwh @ self.members
        for a in np.flatnonzero(self._square_per_kwh2 * top_kwh):
            axes["size"][a] = _size_through(nominal_kwh[a] / top_kwh[a], axes["size"][a])
        axes["stride"] = np.cumprod([1, *axes["size"][:0:-1]])[::-1]
        axes["cell_kwh"][top_kwh > 0] = top_kwh[top_kwh > 0] / (axes["size"][top_kwh > 0] - 1)
        cells = np.indices(axes["size"].tolist()).reshape(AXES, -1)
        faces = np.argsort(cells, axis=1, kind="stable").astype(np.uint32)
        apart_kwh = cells.T * axes["cell_kwh"] - nominal_kwh
        margin = axes["stride"][axes["size"] > 1].max(initial=0)
        return Grid(axes, faces, cells.shape[1], int(margin)), apart_kwh**2 @ self._square_per_kwh2

    def share(self, axes_kw: Floats, soc: Floats, reach_kw: Floats) -> Floats:
        """Each store's part of its axis's power: a group tends to be full, nominal and empty together."""
        marks_kwh = np.array([0 * self._top_kwh, self._nominal_kwh, self._top_kwh])
        fill = np.linspace(0, 2, 41)[:, None]
        wished_kwh = np.minimum(fill, 1) * marks_kwh[1] + np.maximum(fill - 1, 0) * (
            marks_kwh[2] - marks_kwh[1]
        )
        spare_kwh, gives = self.stored_kwh(soc) - wished_kwh[::-1], self.members @ axes_kw > 0
        table_kw = np.where(
            gives,
            np.clip(spare_kwh / self._drawn_h, 0, reach_kw[1]),
            np.clip(spare_kwh / self._stored_h, reach_kw[0], 0),
        )
        # A store that is past a limit of its charge stays idle unless its axis asks for power.
        ends_kw = np.where(gives, [[0], [1]] * reach_kw[1], [[1], [0]] * reach_kw[0])
        table_kw = np.vstack([ends_kw[0], table_kw, ends_kw[1]])
        totals_kw, wanted_kw = table_kw @ self.members @ self.members.T, self.members @ axes_kw
        return np.array([np.interp(*each) for each in zip(wanted_kw, totals_kw.T, table_kw.T, strict=True)])
