"""The paper's problem over a whole day of known load and PV."""

from typing import Any

from numpy.typing import ArrayLike

from dcmg_baselines.mpc.planner import Plan, Planner, checked_situation, default_budget
from dcmg_gym.scenario.files import load_scenario
from dcmg_gym.scenario.graph import topology


def plan_day(
    scenario: Any,
    load_kw: ArrayLike,
    pv_kw: ArrayLike | None = None,
    *,
    soc: ArrayLike | None = None,
    modes: ArrayLike | None = None,
    gap: float = 1e-3,
    max_lps: int | None = None,
) -> Plan:
    """The paper's problem over a whole day, or any number of steps, of known load and PV.

    Args:
        scenario: a scenario, its name or its file.
        load_kw: the total load of each step, at nominal voltage.
        pv_kw: available PV, [steps, pvs]; it may be flat with one PV unit, and absent with none.
        soc, modes: the start; by default, the scenario's.
        gap: the relative gap to prove.
        max_lps: the most LPs; by default about 500 on the paper's feeder, and fewer for more units.
    """
    scenario = load_scenario(scenario)
    soc = [battery.soc_nominal for battery in scenario.batteries] if soc is None else soc
    modes = [unit.initial_mode for unit in scenario.units] if modes is None else modes
    situation = checked_situation(scenario, soc, modes, load_kw, pv_kw)
    budget = default_budget(len(scenario.units) * scenario.timing.steps_per_day, scale=8)
    planner = Planner(scenario, gap=gap, max_lps=budget if max_lps is None else max_lps)
    return planner.solve(situation, [topology(scenario)] * len(situation.load_kw))
