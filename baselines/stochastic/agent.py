"""The stochastic MPC in the loop: from an observation to futures, and from the plans to setpoints."""

from typing import Any

import numpy as np

from dcmg_baselines.agent import Agent, Floats, Ints
from dcmg_baselines.stochastic.arrays import AXES, RENEWABLES
from dcmg_baselines.stochastic.cases import Cases
from dcmg_baselines.stochastic.chargers import Chargers
from dcmg_baselines.stochastic.futures import Futures
from dcmg_baselines.stochastic.lattice import stage_edges, stage_means, weather_chain
from dcmg_baselines.stochastic.modes import Modes
from dcmg_baselines.stochastic.planner import Outlook, Planner
from dcmg_baselines.stochastic.stores import Stores
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.graph import topology
from dcmg_gym.scenario.schema import EPSILON_KW
from dcmg_gym.task.interface import Observed
from dcmg_gym.units import Terms

MOST_DAYS = 14  # A plan reaches no further.
_PATHS = 120
_KINDS = 5


class StochasticMPCAgent(Agent):
    """At each step it samples futures, values stored energy and modes over them, and acts on those values.

    It knows the observation, the static scenario and the train split, and remembers nothing between steps.

    Args:
        env: a dcmg environment, single or batched.
        network: plan with the network's losses and voltage limits, linearised.
        days: plan to the end of this many days, counting the present one. By default, to the episode's end.
    """

    def __init__(self, env: Any, *, network: bool = True, days: int | None = None) -> None:
        super().__init__(env)
        if not isinstance(network, bool | np.bool_):
            raise InputError(f"network={network!r}: must be True or False")
        if days is not None and (isinstance(days, bool) or days not in range(1, MOST_DAYS + 1)):
            raise InputError(f"days={days!r}: give a whole number from 1 to {MOST_DAYS}, or None")
        scenario, self._days = self.scenario, int(days or MOST_DAYS)
        self._futures, self._stores, self._chargers = (
            Futures(self.interface),
            Stores(scenario),
            Chargers(scenario),
        )
        self._modes = Modes(scenario, self._stores, topology(scenario).splits)
        self._cases = Cases(scenario, self._stores, self._futures.train_kw, network)
        self._planner = Planner(scenario, self._stores, self._modes, self._cases)

    def futures(self, observed: Observed, steps: int) -> tuple[Floats, Terms]:
        """What the plan is made for. A subclass may give other futures, such as the one true path.

        Returns equally likely paths [paths, steps + 1, 1 + renewables] of the load and of each renewable's
        available power, at the start of this step and of each later one; and terms [steps, units].
        """
        return self._futures.paths(observed, steps, _PATHS), self._futures.terms(observed, steps)

    def decide(self, observed: Observed, slot: int) -> tuple[Ints, Floats]:
        outlook, available = self._outlook(observed), np.asarray(observed.unit_available, bool)
        terms = Terms(*(term[0] for term in outlook.terms))
        network = self.topology(available, observed.line_closed)
        loads_kw = self._cases.loads_kw if observed.loads_kw is None else observed.loads_kw
        modes, power_kw = np.array(observed.modes), np.zeros(len(available))
        mean_kw = outlook.weather.mean_kw
        unsure = bool((mean_kw[..., 1:].sum(axis=-1) > mean_kw[..., 0]).any())
        for island in network.islands:
            here = available & np.isin(range(len(available)), island.units)
            if not here.any():
                continue
            case = self._cases.intact
            if not (available.all() and observed.line_closed.all()):
                own_kw = loads_kw * np.isin(range(len(loads_kw)), island.loads)
                share = own_kw.sum() / (loads_kw.sum() or 1.0)
                case = self._cases.island(here, available, observed.line_closed, own_kw, share)
            choices = self._modes.present(observed, here, network.splits, terms, unsure)
            best, channels_kw = self._planner.decide(outlook, case, choices)
            own_modes = choices.modes[best]
            power_kw[here] = self._setpoints(observed, terms, here, own_modes, channels_kw)[here]
            modes[here] = own_modes[here]

        stores = self._stores.units
        turned = (terms.switch[stores] == 0) & (power_kw[stores] != 0)
        modes[stores] = np.where(turned, power_kw[stores] > 0, modes[stores])
        return modes, power_kw

    def _outlook(self, observed: Observed) -> Outlook:
        timing = self.scenario.timing
        step = round(observed.time_h / timing.step_h) % timing.steps_per_day
        steps = min(timing.episode_days + 1, self._days) * timing.steps_per_day - step
        if observed.steps_left is not None:
            steps = min(max(observed.steps_left, 1), self._days * timing.steps_per_day - step)
        paths_kw, terms = self.futures(observed, steps)
        edges = stage_edges(timing, step, steps, self._planner.size)
        return Outlook(
            edges=edges,
            weather=weather_chain(paths_kw, edges, timing.step_h, _KINDS),
            terms=Terms(*np.moveaxis(stage_means(np.stack(terms, axis=1), edges), 1, 0)),
            chargers=self._chargers.schedule(observed, edges),
            now_kw=np.append(observed.load_kw, observed.renewable_kw),
            swings_kw=np.concatenate([part * (paths_kw[:, 1] - paths_kw[:, 0]) for part in (0.25, 0.75)]),
            soc=observed.soc,
        )

    def _setpoints(
        self, observed: Observed, terms: Terms, here: Any, modes: Ints, channels_kw: Floats
    ) -> Floats:
        """Each unit's power, from those of the channels."""
        stores, chargers, renewables = self._stores, self._chargers.units, self._cases.renewables
        power_kw = np.zeros(len(here))
        power_kw[renewables + self._cases.sources] = channels_kw[RENEWABLES:]
        reach_kw = stores.reach_kw(observed.soc) * here[stores.units]
        power_kw[stores.units] = stores.share(channels_kw[:AXES], observed.soc, reach_kw)
        power_kw[chargers] = -self._chargers.share(-channels_kw[AXES - 1], observed, here[chargers])

        # A renewable in mode 0 must curtail a little, and a charger may be elsewhere: the sources make it up.
        most_kw = observed.renewable_kw - EPSILON_KW * (1 - modes[renewables])
        power_kw[renewables] = np.clip(power_kw[renewables], 0.0, np.maximum(most_kw, 0.0))
        lacking_kw = channels_kw[:AXES].sum() + channels_kw[RENEWABLES:].sum() - power_kw.sum()
        for u in self._cases.sources:
            if here[u] and modes[u]:
                moved_kw = np.clip(lacking_kw, terms.min_kw[u] - power_kw[u], terms.max_kw[u] - power_kw[u])
                power_kw[u], lacking_kw = power_kw[u] + moved_kw, lacking_kw - moved_kw
        return power_kw
