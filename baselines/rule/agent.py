"""Priority dispatch with hysteresis: sun and wind, then stored surplus, then the grid and the generators."""

from collections import defaultdict
from dataclasses import asdict
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

from dcmg_baselines.agent import Agent, Floats, Ints
from dcmg_baselines.fleet import Generators, Storage, table, typical
from dcmg_baselines.rule import arrays
from dcmg_baselines.rule.arrays import Batch, Network, Site, Trade
from dcmg_baselines.rule.dispatch import dispatch
from dcmg_baselines.rule.settings import RuleSettings, tuned_settings
from dcmg_gym.errors import InputError
from dcmg_gym.scenario.schema import Scenario, Signal, signals

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

_ONE_AT_A_TIME = Lock()  # The compiled code works in its agent's `Site`, and releases the GIL.


class RuleAgent(Agent):
    """A priority dispatch for each island, from the observation alone and without memory.

    Vehicles are scheduled first, and then the trade with the grid. Of what is left, surplus charges
    the batteries, and what they cannot take is curtailed. Otherwise they return to their nominal
    charge, evenly by midnight, and generators carry the rest. Ahead of a large forecast surplus they
    make room. Every change of mode waits for a threshold.

    Args:
        env: a dcmg environment.
        settings: the thresholds; by default, those tuned for a scenario of this name, if there are any.
    """

    def __init__(self, env: Any, settings: RuleSettings | None = None) -> None:
        super().__init__(env)
        scenario, timing = self.scenario, self.scenario.timing
        self._generators, self._storage = Generators(scenario), Storage(scenario)
        self._ties, self._chargers = (
            np.array(scenario.units_with(trait), np.int64) for trait in ("trades", "takes_sessions")
        )
        self._signals = sorted(signals(scenario), key=lambda signal: signal.is_price)  # As they are observed.
        self._tie_terms = _tie_terms(scenario, self._signals)
        self._typical_buy = typical(scenario, "trades").buy
        self._charging = typical(scenario, "takes_sessions")  # No term of a charger follows a series.
        self._offered_steps = max(timing.steps_per_day, timing.horizon_steps) if len(self._chargers) else 0
        self._networks: dict[bytes, Network] = {}
        self.settings = settings or tuned_settings(scenario.name)

    @property
    def settings(self) -> RuleSettings:
        return self._settings

    @settings.setter
    def settings(self, settings: RuleSettings) -> None:
        scenario, generators = self.scenario, self._generators
        steps, renewables = scenario.timing.horizon_steps, scenario.units_with("follows")
        self._settings = settings
        self._site = Site(
            settings=table(arrays.SETTINGS, 1, **asdict(settings)),
            island=table(arrays.ISLAND, 1),
            generators=generators.table,
            batteries=_batteries(scenario, self._storage, generators.cheapest_per_kwh),
            renewables=table(arrays.RENEWABLE, len(renewables), unit=renewables),
            steps=table(arrays.STEP, steps),
            slots=table(arrays.SLOT, max(len(scenario.units), steps, arrays.SOURCES * self._offered_steps)),
            merit=generators.merit,
            step_h=float(scenario.timing.step_h),
            fuel_per_kwh=generators.cheapest_per_kwh,
            soc_tolerance=scenario.penalties.soc_tolerance_percent / 100,
            prices_modes=scenario.costs.model == "paper",
        )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if type(self).decide is not RuleAgent.decide:  # A subclass's takes one observation at a time.
            return super().predict(observation, state, episode_start, deterministic)
        observed = self.interface.read(observation)
        return self.interface.action(*self.decide(observed, 0), observed), state

    def decide(self, observed: "Observed", slot: int) -> tuple[Ints, Floats]:
        """Each unit's mode and delivered power. It also takes a whole batch."""
        batch = self._batch(observed)
        trade = self._trade(observed, len(batch.modes)) if len(self._ties) or len(self._chargers) else None
        faults = np.concatenate([observed.unit_available, observed.line_closed], axis=-1).astype(bool, "C")
        alike, width = defaultdict(list), len(self.scenario.units) + len(self.scenario.lines)
        for row, flags in enumerate(faults.view(f"V{width}").reshape(len(batch.modes)).tolist()):
            alike[flags].append(row)
        for flags, rows in alike.items():
            with _ONE_AT_A_TIME:
                if not dispatch(self._site, self._network(flags), batch, trade, np.array(rows)):
                    raise InputError("the observation holds NaN or infinity: every entry must be finite")
        shape = np.shape(observed.modes)
        return batch.modes.reshape(shape), batch.power_kw.reshape(shape)

    def _batch(self, observed: "Observed") -> Batch:
        """Compiled code checks no index, so each array is given its shape here."""
        site, scenario = self._site, self.scenario
        modes = np.array(observed.modes, np.int64, order="C").reshape(-1, len(scenario.units))
        count, leads, renewables = len(modes), len(site.steps) - 1, len(site.renewables)

        def rows(values: Any, *shape: int) -> Floats:
            return np.array(values, float, order="C").reshape(count, *shape)

        return Batch(
            time_h=rows(observed.time_h),
            steps_left=np.full(count, np.inf) if observed.steps_left is None else rows(observed.steps_left),
            soc=rows(observed.soc, len(site.batteries)),
            load_kw=rows(observed.load_kw),
            load_forecast_kw=rows(observed.load_forecast_kw, leads),
            loads_kw=rows((), 0)
            if observed.loads_kw is None
            else rows(observed.loads_kw, len(scenario.loads)),
            renewable_kw=rows(observed.renewable_kw, renewables),
            renewable_forecast_kw=rows(observed.renewable_forecast_kw, leads, renewables),
            modes=modes,
            power_kw=np.zeros(modes.shape),
        )

    def _trade(self, observed: "Observed", count: int) -> Trade:
        ties, chargers = self._ties, self._chargers
        values = np.concatenate([observed.limits_kw, observed.prices], axis=-1, dtype=float)

        def of_chargers(values: Any, kind: type = float) -> Any:
            return np.array(values, kind, order="C").reshape(count, len(chargers))

        return Trade(
            ties=ties,
            chargers=chargers,
            terms=self._tie_terms,
            typical_buy=self._typical_buy,
            rating_kw=-self._charging.min_kw,
            missing_per_kwh=self._charging.missing,
            offers=np.zeros((self._offered_steps, arrays.SOURCES), arrays.OFFER),
            signals=np.ascontiguousarray(values).reshape(count, len(self._site.steps), len(self._signals)),
            wanted_kwh=of_chargers(observed.wanted_kwh),
            steps_left=of_chargers(np.rint(observed.hours_left / self._site.step_h), np.int64),
        )

    def _network(self, key: bytes) -> Network:
        """For the flags of the units that are available, and then of the lines that are closed."""
        if key not in self._networks:
            if len(self._networks) == 256:
                self._networks.clear()
            flags, generators = np.frombuffer(key, bool), self._generators
            units, loads = np.arange(len(self.scenario.units)), np.arange(len(self.scenario.loads))
            topology = self.topology(flags[units], flags[len(units) :])
            here = np.array([np.isin(units, island.units) & flags[units] for island in topology.islands])
            served = np.array([np.isin(loads, island.loads) for island in topology.islands])
            floor_kw = [
                generators.table["min_kw"] @ generators.rungs(one, topology.splits)[0] for one in here
            ]
            splits = np.full((len(topology.splits), len(units)), -1, np.int8)
            for modes, split in zip(splits, topology.splits, strict=True):
                modes[list(split.off)], modes[list(split.on)] = 0, 1
            splits = np.ascontiguousarray(splits[:, generators.table["unit"]])
            self._networks[key] = Network(here, served, np.array(floor_kw, float), splits)
        return self._networks[key]


def _tie_terms(scenario: Scenario, found: list[Signal]) -> Any:
    ties, costs = scenario.units_with("trades"), typical(scenario, "trades")
    terms = np.zeros((len(ties), len(arrays.TIE_TERMS)), arrays.TERM)
    terms["factor"], terms["signal"] = np.transpose([getattr(costs, name) for name in arrays.TIE_TERMS]), -1
    for index, signal in enumerate(found):
        if signal.unit in ties:
            terms[ties.index(signal.unit), arrays.TIE_TERMS.index(signal.term)] = signal.factor, index
    return terms


def _batteries(scenario: Scenario, storage: Storage, fuel_per_kwh: float) -> Any:
    costs, units = typical(scenario, "stores"), scenario.units_with("stores")
    worth_per_kwh, wear_per_kwh = costs.soc_linear / storage.capacity_kwh, costs.linear / storage.step_h
    steered = costs.soc_square != 0
    shared = "capacity_kwh", "swing_kwh", "soc_nominal", "soc_min", "soc_max", "in_share", "out_share"
    return table(
        arrays.BATTERY,
        len(units),
        unit=units,
        max_charge_kw=storage.max_charge_kw,
        max_discharge_kw=storage.max_discharge_kw,
        worth_per_kwh=worth_per_kwh,
        wear_per_kwh=wear_per_kwh,
        break_even=np.sqrt(costs.switch / np.where(steered, costs.soc_square, np.inf)),
        cheaper_than_fuel=(worth_per_kwh / storage.out_share + wear_per_kwh < fuel_per_kwh) & ~steered,
        **{name: getattr(storage, name) for name in shared},
    )
