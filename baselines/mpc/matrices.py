"""The Pyomo model as arrays. It is read once; after that only what holds a parameter is evaluated."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from dcmg_baselines.agent import Floats, Ints
from dcmg_baselines.mpc.model import HIGH_POWERS, LEVELS, LOW_POWERS, Model
from dcmg_baselines.mpc.numbers import Leaves, Numbers

FEASIBLE = 1e-6  # How far a point may miss a row, in kW or kWh.


class Columns(NamedTuple):
    """Where the variables are: arrays of [units, steps], with -1 where a unit has no such variable."""

    mode: Ints
    rise: Ints
    fall: Ints
    high_kw: Ints  # The power that needs mode 1: generation, discharge or import.
    low_kw: Ints  # The power that needs mode 0: charge, curtailment, export or a charger's.
    stored_kwh: Ints  # What a battery holds, or a charger owes, at the step's end.


class Rows(NamedTuple):
    """The arrays of a sparse matrix, row by row, as SciPy names them."""

    indptr: Any
    indices: Any
    data: Floats


class Program(NamedTuple):
    """Minimise `offset + linear @ x + square @ x**2` within bounds on x and on `matrix @ x`."""

    offset: float
    linear: Floats
    square: Floats
    lower: Floats
    upper: Floats
    matrix: csr_array
    row_lower: Floats
    row_upper: Floats
    seldom_active: NDArray[np.bool_]  # Rows that an LP may leave out until they are broken.
    columns: Columns
    initial_modes: Ints
    least_kw: Floats  # [units, steps]: the least `high_kw` in mode 1.

    def cost(self, x: Floats) -> float:
        return self.offset + float((self.linear + self.square * x) @ x)

    def rows(self, which: NDArray[np.bool_], columns: NDArray[np.bool_] | None = None) -> Rows:
        """A part of the matrix. For so small a one, SciPy's own indexing spends most time on checks."""
        matrix, starts = self.matrix, self.matrix.indptr
        kept = np.repeat(which, starts[1:] - starts[:-1])
        if columns is not None:
            kept &= columns[matrix.indices]
        indices = matrix.indices[kept] if columns is None else columns.cumsum()[matrix.indices[kept]] - 1
        before = np.concatenate([[0], kept.cumsum()])
        return Rows(np.append(before[starts[:-1][which]], before[-1]), indices, matrix.data[kept])

    def broken_rows(self, x: Floats) -> NDArray[np.bool_]:
        rows = self.matrix @ x
        return (rows > self.row_upper + FEASIBLE) | (rows < self.row_lower - FEASIBLE)

    def discrete_values(self, modes: Ints) -> tuple[Ints, Floats]:
        """The columns of the modes and their switches, and their values under `modes` [units, steps]."""
        before = np.concatenate([self.initial_modes[:, None], modes[:, :-1]], axis=1)
        columns = np.array([self.columns.mode, self.columns.rise, self.columns.fall])
        return columns, np.array([modes, modes > before, modes < before], float)


class Matrices:
    """Gives the `Program` of a model at the present values of its parameters."""

    def __init__(self, m: Model) -> None:
        self._model = m
        self._leaves = Leaves()
        self.variables = list(m.component_data_objects(pyo.Var))
        self._column_of = {id(variable): j for j, variable in enumerate(self.variables)}
        self._lower = self._numbers(-np.inf if v.lower is None else v.lower for v in self.variables)
        self._upper = self._numbers(np.inf if v.upper is None else v.upper for v in self.variables)
        self._columns = Columns(
            mode=self._locate("mode"),
            rise=self._locate("rise"),
            fall=self._locate("fall"),
            high_kw=self._locate(*HIGH_POWERS),
            low_kw=self._locate(*LOW_POWERS),
            stored_kwh=self._locate(*LEVELS),
        )
        self._least_kw = self._numbers(m.least_kw.values())
        self._read_objective()
        self._read_rows()

    def program(self) -> Program:
        m, values = self._model, self._leaves.values()
        constants = self._row_constants.at(values)
        shape = (len(constants), len(self.variables))
        matrix = csr_array((self._entries.at(values), self._indices, self._starts), shape=shape)
        least_kw = np.zeros(self._columns.mode.shape)
        least_kw[list(m.dispatchables)] = self._least_kw.at(values).reshape(-1, len(m.steps))
        return Program(
            offset=float(pyo.value(self._offset)),
            linear=self._linear.at(values),
            square=self._square,
            lower=self._lower.at(values),
            upper=self._upper.at(values),
            matrix=matrix,
            row_lower=self._row_lower.at(values) - constants,
            row_upper=self._row_upper.at(values) - constants,
            seldom_active=self._seldom_active,
            columns=self._columns,
            initial_modes=np.array([round(mode.value) for mode in m.initial_mode.values()]),
            least_kw=least_kw,
        )

    def _numbers(self, entries: Iterable[Any]) -> Numbers:
        return Numbers(entries, self._leaves)

    def _locate(self, *names: str) -> Ints:
        columns = np.full((len(self._model.units), len(self._model.steps)), -1)
        for name in names:
            for index, entry in getattr(self._model, name).items():
                columns[index] = self._column_of[id(entry)]
        return columns

    def _read_objective(self) -> None:
        terms = generate_standard_repn(self._model.cost.expr, compute_values=False)
        linear = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
        self._offset = terms.constant
        self._linear = self._numbers(linear.get(id(variable), 0.0) for variable in self.variables)
        self._square = np.zeros(len(self.variables))
        for (variable, _), weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            self._square[self._column_of[id(variable)]] = weight

    def _read_rows(self) -> None:
        m = self._model
        self.rows = rows = list(m.component_data_objects(pyo.Constraint, active=True))
        lower, bodies, upper = zip(*(row.to_bounded_expression() for row in rows), strict=True)
        terms = [generate_standard_repn(body, compute_values=False, quadratic=False) for body in bodies]
        self._row_lower = self._numbers(-np.inf if bound is None else bound for bound in lower)
        self._row_upper = self._numbers(np.inf if bound is None else bound for bound in upper)
        self._row_constants = self._numbers(row.constant for row in terms)
        self._entries = self._numbers(entry for row in terms for entry in row.linear_coefs)
        self._indices = np.array([self._column_of[id(v)] for row in terms for v in row.linear_vars], np.int32)
        self._starts = np.cumsum([0] + [len(row.linear_vars) for row in terms], dtype=np.int32)
        seldom = {"discharge_swing", "charge_swing", "least_curtailment"}
        self._seldom_active = np.array([row.parent_component().name in seldom for row in rows])
