"""The paper's EMS problem, a mixed-integer quadratic program, in Pyomo.

Each family of constraints has a function, with its equation in the paper's symbols. Units are
indexed as in the scenario, and steps from 0. Charge is held in kWh, E = C S, which scales better
than the state of charge. Whatever changes between two decisions is a mutable parameter.

A unit without a mode has one here all the same, which is 1 while it may deliver and 0 while it may take.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from dcmg_baselines.agent import Floats, Ints
from dcmg_gym.data.terms import ratings_kw
from dcmg_gym.scenario.graph import Topology
from dcmg_gym.scenario.prices import prices, unit_costs
from dcmg_gym.scenario.schema import Scenario, signals
from dcmg_gym.units import EPSILON_KW, Terms

Model = Any  # A `pyo.ConcreteModel`, whose components are made at run time.

# At one price for all steps, the squares would spread a shortage evenly, and so begin one now for fear
# of a later one that may never come. This share of the price at later steps breaks that tie.
_LATER_SHARE = 1 - 1e-6

HIGH_POWERS = ("generated_kw", "discharge_kw", "imported_kw")  # They add to the supply, and need mode 1.
LOW_POWERS = ("curtailed_kw", "charge_kw", "exported_kw", "drawn_kw")  # They take from it, and need mode 0.
LEVELS = ("stored_kwh", "owed_kwh")  # Each carries over from one step to the next.


class Situation(NamedTuple):
    """The parameters of one problem."""

    soc: Floats  # [batteries]
    modes: Ints  # [units], during the step before the first
    load_kw: Floats  # [steps, islands]
    renewable_kw: Floats  # [steps, renewables]
    available: NDArray[np.bool_]  # [steps, units]; a unit that is not delivers and costs nothing
    terms: Terms  # [steps, units]; only those that follow a series are read
    arriving_kwh: Floats  # [steps, chargers]: what a vehicle wants, in the step in which it is first there
    hours_left: Floats  # [steps, chargers]: from the step's start until the vehicle leaves; 0 without one
    least_supply_kw: Floats | None = None  # [steps], for exact tracking


def build_model(
    scenario: Scenario,
    topologies: Sequence[Topology],
    exact_tracking: bool = False,
    lengths: Sequence[int] = (),
) -> Model:
    """The problem over as many steps as there are topologies. `set_situation` gives it its data.

    With `lengths`, each step stands for a block of that many, and no vehicle may be there.
    """
    m = pyo.ConcreteModel(name="ems")
    m.lengths = list(lengths) or [1] * len(topologies)
    _declare(m, scenario, topologies)
    _switching(m)
    _batteries(m, scenario)
    _battery_swings(m)
    _dispatchables(m)
    _curtailment(m)
    _ties(m)
    _sessions(m, scenario)
    _connectivity(m, topologies)
    _balance(m, topologies)
    if not lengths:  # A problem in blocks goes to HiGHS's own search, which finds such rows itself.
        _standing_in(m, scenario, topologies)
    _cost(m, scenario)
    if exact_tracking:
        _exact_tracking(m, scenario)
    # J itself reaches 1e9 with the paper's weights, where general solvers lose their accuracy.
    m.cost_unit = pyo.Param(initialize=prices(scenario).reward_scale / 10)
    m.objective = pyo.Objective(expr=m.cost / m.cost_unit)
    return m


def set_situation(m: Model, scenario: Scenario, situation: Situation) -> None:
    """Write the present state and the forecasts into the model's parameters."""
    for b, battery, soc in zip(m.batteries, scenario.having("stores"), situation.soc.tolist(), strict=True):
        m.initial_kwh[b].value = soc * battery.capacity_kwh
        # A battery that has drifted past a limit may stay there, but go no further.
        m.least_kwh[b].value = min(soc, battery.soc_min) * battery.capacity_kwh
        m.most_kwh[b].value = max(soc, battery.soc_max) * battery.capacity_kwh
    for (t, island), parameter in m.load_kw.items():
        parameter.value = float(situation.load_kw[t, island])
    dark = (situation.renewable_kw < EPSILON_KW) & situation.available[:, list(m.pvs)]
    data: list[tuple[Any, NDArray[Any]]] = [
        (m.initial_mode, situation.modes),
        (m.pv_kw, situation.renewable_kw.T),
        (m.dark, dark.T),
        (m.available, situation.available.T),
        (m.signal, np.array([getattr(situation.terms, term)[:, u] for term, u in m.signals])),
        (m.arriving_kwh, situation.arriving_kwh.T),
        (m.there, situation.hours_left.T > 0),
        (m.later_h, np.maximum(situation.hours_left.T - scenario.timing.step_h, 0.0)),
        (m.later_per_kwh, later_prices(scenario, situation.terms)),
    ]
    if situation.least_supply_kw is not None:
        data.append((m.least_supply_kw, situation.least_supply_kw))
    for parameters, values in data:
        numbers = values.astype(float).ravel().tolist()
        parameters.store_values(dict(zip(parameters, numbers, strict=True)), check=False)


def later_prices(scenario: Scenario, terms: Terms) -> Floats:
    """For each charger, what a kWh will cost that is put off past the last step.

    It is the mean price of the cheapest source over the steps in view, and at most half the price of
    going without.
    """
    prices_kw = np.hstack(
        [terms.buy[:, scenario.units_with("trades")], terms.linear[:, scenario.units_with("unplugs")]]
    )
    cheapest = prices_kw.mean(axis=0).min(initial=np.inf) / scenario.timing.step_h
    return np.minimum(cheapest, terms.missing[-1, scenario.units_with("takes_sessions")] / 2)


def _declare(m: Model, scenario: Scenario, topologies: Sequence[Topology]) -> None:
    def indices(trait: str) -> Any:
        return pyo.Set(initialize=scenario.units_with(trait))

    def parameter(*sets: Any) -> Any:
        return pyo.Param(*sets, mutable=True, initialize=0.0, within=pyo.Reals)

    m.steps = pyo.Set(initialize=range(len(topologies)))
    m.units = pyo.Set(initialize=range(len(scenario.units)))
    m.dispatchables, m.batteries, m.pvs = indices("unplugs"), indices("stores"), indices("follows")
    m.ties, m.chargers = indices("trades"), indices("takes_sessions")
    m.signals = pyo.Set(dimen=2, initialize=[(signal.term, signal.unit) for signal in signals(scenario)])
    m.islands = pyo.Set(
        dimen=2, initialize=[(t, i) for t in m.steps for i in range(len(topologies[t].islands))]
    )

    m.initial_mode = parameter(m.units)
    m.initial_kwh, m.least_kwh, m.most_kwh = (parameter(m.batteries) for _ in range(3))
    m.load_kw = parameter(m.islands)
    m.pv_kw, m.dark = (parameter(m.pvs, m.steps) for _ in range(2))
    m.available = parameter(m.units, m.steps)
    m.arriving_kwh, m.there, m.later_h = (parameter(m.chargers, m.steps) for _ in range(3))
    m.later_per_kwh = parameter(m.chargers)
    m.signal = parameter(m.signals, m.steps)
    # Each unit's `Terms` at each step: numbers, and a parameter for each that follows a series.
    m.terms = [[fixed] * len(m.steps) for fixed in unit_costs(scenario)]
    for (term, u, t), value in m.signal.items():
        m.terms[u][t] = m.terms[u][t]._replace(**{term: value})

    m.mode = pyo.Var(m.units, m.steps, within=pyo.Binary)
    m.rise, m.fall = (pyo.Var(m.units, m.steps, bounds=(0, 1)) for _ in range(2))
    least_kw, most_kw = (limits.tolist() for limits in ratings_kw(scenario))
    m.generated_kw = pyo.Var(m.dispatchables, m.steps, bounds=lambda m, d, t: (0, most_kw[d]))
    m.discharge_kw = pyo.Var(m.batteries, m.steps, bounds=lambda m, b, t: (0, most_kw[b]))
    m.charge_kw = pyo.Var(m.batteries, m.steps, bounds=lambda m, b, t: (0, -least_kw[b]))
    m.curtailed_kw = pyo.Var(m.pvs, m.steps, bounds=lambda m, p, t: (0, m.pv_kw[p, t]))
    m.stored_kwh = pyo.Var(m.batteries, m.steps, bounds=lambda m, b, t: (m.least_kwh[b], m.most_kwh[b]))
    m.shortage_kw, m.surplus_kw = (pyo.Var(m.islands, within=pyo.NonNegativeReals) for _ in range(2))
    m.imported_kw = pyo.Var(m.ties, m.steps, bounds=lambda m, g, t: (0, m.terms[g][t].max_kw))
    m.exported_kw = pyo.Var(m.ties, m.steps, bounds=lambda m, g, t: (0, -m.terms[g][t].min_kw))
    m.drawn_kw = pyo.Var(m.chargers, m.steps, bounds=lambda m, c, t: (0, -least_kw[c] * m.there[c, t]))
    m.owed_kwh = pyo.Var(m.chargers, m.steps, bounds=lambda m, c, t: (0, -least_kw[c] * m.later_h[c, t]))
    m.missing_kwh = pyo.Var(m.chargers, m.steps, within=pyo.NonNegativeReals)


def _at(m: Model, names: Sequence[str], u: int, t: int) -> list[Any]:
    """The unit's own among the components with these names."""
    return [getattr(m, name)[u, t] for name in names if (u, t) in getattr(m, name)]


def _switching(m: Model) -> None:
    """delta(k) - delta(k-1) = rise - fall, so that (delta(k) - delta(k-1))^2 = rise + fall at an optimum."""

    @m.Constraint(m.units, m.steps)
    def switching(m: Model, u: int, t: int) -> Any:
        before = m.mode[u, t - 1] if t else m.initial_mode[u]
        return m.mode[u, t] - before == m.rise[u, t] - m.fall[u, t]


def _batteries(m: Model, scenario: Scenario) -> None:
    """E(k+1) = E(k) - tau (P_DH / eta_DH - eta_CH P_CH), with E(N) = C (S_nominal + Delta S),

    0 <= P_DH <= P_max delta  and  0 <= P_CH <= -P_min (1 - delta).
    """
    battery = dict(zip(m.batteries, scenario.having("stores"), strict=True))
    tau = scenario.timing.step_h

    @m.Expression(m.batteries, m.steps)
    def drawn_kwh(m: Model, b: int, t: int) -> Any:
        return m.lengths[t] * tau / battery[b].discharge_efficiency * m.discharge_kw[b, t]

    @m.Expression(m.batteries, m.steps)
    def added_kwh(m: Model, b: int, t: int) -> Any:
        return m.lengths[t] * tau * battery[b].charge_efficiency * m.charge_kw[b, t]

    @m.Constraint(m.batteries, m.steps)
    def storage(m: Model, b: int, t: int) -> Any:
        before = m.stored_kwh[b, t - 1] if t else m.initial_kwh[b]
        return m.stored_kwh[b, t] == before - m.drawn_kwh[b, t] + m.added_kwh[b, t]

    @m.Constraint(m.batteries, m.steps)
    def discharge_limit(m: Model, b: int, t: int) -> Any:
        return m.discharge_kw[b, t] <= battery[b].discharge_kw * m.available[b, t] * m.mode[b, t]

    @m.Constraint(m.batteries, m.steps)
    def charge_limit(m: Model, b: int, t: int) -> Any:
        return m.charge_kw[b, t] <= battery[b].charge_kw * m.available[b, t] * (1 - m.mode[b, t])

    nominal_kwh = {b: battery[b].soc_nominal * battery[b].capacity_kwh for b in m.batteries}
    m.excess_kwh = pyo.Var(
        m.batteries, bounds=lambda m, b: (m.least_kwh[b] - nominal_kwh[b], m.most_kwh[b] - nominal_kwh[b])
    )

    @m.Constraint(m.batteries)
    def terminal(m: Model, b: int) -> Any:
        return m.stored_kwh[b, m.steps.last()] == nominal_kwh[b] + m.excess_kwh[b]


def _battery_swings(m: Model) -> None:
    """Up to any step, a battery moves at most the room it has now, and a full swing for each switch.

    The paper's constraints imply this. Their relaxation does not: it burns surplus by charging and
    discharging at once.
    """

    def until(variable: Any, b: int, t: int) -> Any:
        return pyo.quicksum(variable[b, k] for k in range(t + 1))

    # A long horizon keeps only some of these rows, since each is as long as the steps before it.
    ends = list(m.steps)[:: -max(1, len(m.steps) // 12)]

    @m.Constraint(m.batteries, ends)
    def discharge_swing(m: Model, b: int, t: int) -> Any:
        now = m.initial_mode[b] * (m.initial_kwh[b] - m.least_kwh[b])
        return until(m.drawn_kwh, b, t) <= now + (m.most_kwh[b] - m.least_kwh[b]) * until(m.rise, b, t)

    @m.Constraint(m.batteries, ends)
    def charge_swing(m: Model, b: int, t: int) -> Any:
        now = (1 - m.initial_mode[b]) * (m.most_kwh[b] - m.initial_kwh[b])
        return until(m.added_kwh, b, t) <= now + (m.most_kwh[b] - m.least_kwh[b]) * until(m.fall, b, t)


def _dispatchables(m: Model) -> None:
    """delta P_min <= P_D <= delta P_max."""

    @m.Expression(m.dispatchables, m.steps)
    def least_kw(m: Model, d: int, t: int) -> Any:
        return m.terms[d][t].min_kw * m.available[d, t]

    @m.Constraint(m.dispatchables, m.steps)
    def least_generation(m: Model, d: int, t: int) -> Any:
        return m.generated_kw[d, t] >= m.least_kw[d, t] * m.mode[d, t]

    @m.Constraint(m.dispatchables, m.steps)
    def most_generation(m: Model, d: int, t: int) -> Any:
        return m.generated_kw[d, t] <= m.terms[d][t].max_kw * m.available[d, t] * m.mode[d, t]


def _curtailment(m: Model) -> None:
    """(1 - delta) epsilon <= Delta P_PV <= (1 - delta) P_PV_available.

    No smaller cap is valid: it can pay to curtail more than the surplus, and drain a full battery.
    Below epsilon the two force MPPT, which a bound on the mode says too, beyond any tolerance.
    """
    for index, dark in m.dark.items():
        m.mode[index].setlb(dark)

    @m.Constraint(m.pvs, m.steps)
    def least_curtailment(m: Model, p: int, t: int) -> Any:
        return m.curtailed_kw[p, t] >= EPSILON_KW * m.available[p, t] * (1 - m.mode[p, t])

    @m.Constraint(m.pvs, m.steps)
    def most_curtailment(m: Model, p: int, t: int) -> Any:
        return m.curtailed_kw[p, t] <= m.pv_kw[p, t] * (1 - m.mode[p, t])


def _ties(m: Model) -> None:
    """0 <= P_in <= P_max delta  and  0 <= P_out <= -P_min (1 - delta): never both, whatever the prices."""

    @m.Constraint(m.ties, m.steps)
    def import_limit(m: Model, g: int, t: int) -> Any:
        return m.imported_kw[g, t] <= m.terms[g][t].max_kw * m.available[g, t] * m.mode[g, t]

    @m.Constraint(m.ties, m.steps)
    def export_limit(m: Model, g: int, t: int) -> Any:
        return m.exported_kw[g, t] <= -m.terms[g][t].min_kw * m.available[g, t] * (1 - m.mode[g, t])


def _sessions(m: Model, scenario: Scenario) -> None:
    """W(k+1) = W(k) + arriving - tau P_C - missing, where W is the energy owed to the vehicle.

    W is at most what the charger can still deliver before the departure, which may lie past the horizon.
    """

    @m.Constraint(m.chargers, m.steps)
    def session(m: Model, c: int, t: int) -> Any:
        owed_kwh = (m.owed_kwh[c, t - 1] if t else 0) + m.arriving_kwh[c, t]
        return m.owed_kwh[c, t] == owed_kwh - scenario.timing.step_h * m.drawn_kw[c, t] - m.missing_kwh[c, t]

    @m.Constraint(m.chargers, m.steps)
    def draw_limit(m: Model, c: int, t: int) -> Any:
        return m.drawn_kw[c, t] <= -m.terms[c][t].min_kw * m.available[c, t] * (1 - m.mode[c, t])


def _connectivity(m: Model, topologies: Sequence[Topology]) -> None:
    """No choice of modes splits the network. On the paper's feeder: delta_D1 + delta_D2 >= 1."""

    @m.Constraint([(t, i) for t in m.steps for i in range(len(topologies[t].splits))])
    def connectivity(m: Model, t: int, i: int) -> Any:
        off, on = topologies[t].splits[i]
        return sum(m.mode[d, t] for d in off) + sum(1 - m.mode[d, t] for d in on) >= m.available[off[0], t]


def _balance(m: Model, topologies: Sequence[Topology]) -> None:
    """sum (P_D + P_DH - P_CH + P_PV_available - Delta P_PV + P_in - P_out - P_C) - P_L = surplus - shortage.

    It holds in each island. The paper has zero on the right; the slack gives every problem an answer.
    """

    @m.Expression(m.units, m.steps)
    def delivered_kw(m: Model, u: int, t: int) -> Any:
        high_kw, low_kw = (sum(_at(m, names, u, t)) for names in (HIGH_POWERS, LOW_POWERS))
        return sum(_at(m, ["pv_kw"], u, t)) + high_kw - low_kw

    @m.Constraint(m.islands)
    def balance(m: Model, t: int, i: int) -> Any:
        supply_kw = sum(m.delivered_kw[u, t] for u in topologies[t].islands[i].units)
        return supply_kw - m.load_kw[t, i] == m.surplus_kw[t, i] - m.shortage_kw[t, i]


def _standing_in(m: Model, scenario: Scenario, topologies: Sequence[Topology]) -> None:
    """While a generator is off, the others carry the load: their sum >= (1 - delta) (P_L - P_PV_available).

    The balance implies this. Its relaxation does not: it carries a light load on a generator that is only
    a little on, and so pays neither for running it nor for the batteries' losses.
    """
    priced = [d for d in m.dispatchables if unit_costs(scenario)[d].running != 0]

    @m.Constraint([(t, i, d) for t, i in m.islands for d in priced if d in topologies[t].islands[i].units])
    def standing_in(m: Model, t: int, i: int, d: int) -> Any:
        others = [u for u in topologies[t].islands[i].units if u != d]
        net_kw = m.load_kw[t, i] - sum(m.pv_kw[u, t] for u in others if u in m.pvs)
        carried_kw = sum(power for u in others for power in _at(m, HIGH_POWERS, u, t))
        return carried_kw + m.shortage_kw[t, i] >= net_kw * (1 - m.mode[d, t])


def _cost(m: Model, scenario: Scenario) -> None:
    """J = sum w_S Delta S^2 + sum_k (w_B P_B^2 + w_D P_D^2 + w_PV Delta P_PV^2 + w_delta (rise + fall)).

    P_B^2 = P_DH^2 + P_CH^2, as one of them is zero. The linear terms are those of costs in money,
    and the slack in the balance has the environment's price.
    """
    price = prices(scenario).imbalance_per_kw
    terms = [
        m.lengths[t] * price * (_LATER_SHARE if t else 1) * (m.shortage_kw[t, i] + m.surplus_kw[t, i])
        for t, i in m.islands
    ]
    last = m.steps.last()
    capacity_kwh = {
        b: unit.capacity_kwh for b, unit in zip(m.batteries, scenario.having("stores"), strict=True)
    }
    for u, costs in enumerate(m.terms):
        if u in capacity_kwh:
            gained_kwh = m.stored_kwh[u, last] - m.initial_kwh[u]
            terms.append(costs[last].soc_square / capacity_kwh[u] ** 2 * m.excess_kwh[u] ** 2)
            terms.append(-costs[last].soc_linear / capacity_kwh[u] * gained_kwh)
        for t, cost in enumerate(costs):
            powers = _at(m, HIGH_POWERS + LOW_POWERS, u, t)
            terms += [m.lengths[t] * (cost.square * power**2 + cost.linear * power) for power in powers]
            terms.append(m.lengths[t] * cost.running * m.available[u, t] * m.mode[u, t])
            terms.append((cost.switch + cost.start) * m.rise[u, t] + cost.switch * m.fall[u, t])
    for g, t in m.imported_kw:
        bill = m.terms[g][t].buy * m.imported_kw[g, t] - m.terms[g][t].sell * m.exported_kw[g, t]
        terms.append(m.lengths[t] * bill)
    terms += [m.terms[c][t].missing * m.missing_kwh[c, t] for c, t in m.missing_kwh]
    terms += [m.later_per_kwh[c] * m.owed_kwh[c, last] for c in m.chargers]
    m.cost = pyo.Expression(expr=pyo.quicksum(terms))


def _exact_tracking(m: Model, scenario: Scenario) -> None:
    """sum P_G >= sum P_L - I_L' Y^-1 I_L / 4, without which the SCPF cannot meet the references.

    P_L and I_L are the loads' constant-power and constant-current parts. Where the units cannot
    meet it, what they miss is priced as unserved load.
    """
    m.least_supply_kw = pyo.Param(m.steps, mutable=True, initialize=0.0, within=pyo.Reals)
    m.untracked_kw = pyo.Var(m.steps, within=pyo.NonNegativeReals)
    m.cost.expr += prices(scenario).unserved_per_kw * pyo.quicksum(m.untracked_kw.values())

    @m.Constraint(m.steps)
    def exact_tracking(m: Model, t: int) -> Any:
        return sum(m.delivered_kw[u, t] for u in m.units) + m.untracked_kw[t] >= m.least_supply_kw[t]
