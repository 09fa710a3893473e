"""The oracle in the loop: it plans and rehearses in turn, and then plays its cheapest rehearsal."""

from operator import itemgetter
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from dcmg_baselines.agent import Agent, Floats, Ints
from dcmg_baselines.mpc.planner import Planner
from dcmg_baselines.oracle.follower import Follower, Tried, rehearse, try_step
from dcmg_baselines.oracle.moves import improve
from dcmg_baselines.oracle.outline import outline
from dcmg_baselines.oracle.program import Program
from dcmg_baselines.oracle.window import Window
from dcmg_baselines.rule import RuleAgent
from dcmg_gym.envs.rehearsal import Rehearsal
from dcmg_gym.errors import InputError

if TYPE_CHECKING:
    from dcmg_gym.task.interface import Observed

MAX_LPS = 600  # Half of it with a restored voltage, where losses and limits make each LP larger.
_WINDOW_STEPS = 192  # Or two days, if that is more.
_SEARCH_SHARES = (0.3, 0.15, 0.1, 0.05, 0.05, 0.0, 0.0)  # Of `max_lps`, before each rehearsal.
_ASTRAY = 1e-5  # In the state of charge.


class OracleAgent(Agent):
    """Privileged: it reads the episode's future, and tries its plans on a copy of the plant.

    Its cost is that of a plan that it found, so the best possible cost is no higher, and may be lower.

    Args:
        env: a single dcmg environment.
        gap: the relative gain for which it goes on searching.
        max_lps: the most LPs for each of its two searches over the modes.
    """

    privileged: ClassVar[bool] = True

    def __init__(self, env: Any, *, gap: float = 1e-3, max_lps: int | None = None) -> None:
        super().__init__(env)
        self._env = env.unwrapped
        if not hasattr(self._env, "hindsight"):
            raise InputError(f"env = {env!r:.80}: the oracle needs a single environment, not a batch")
        checked = Planner(self.scenario, gap=gap, max_lps=max_lps)
        self._gap, self._max_lps = (
            checked.gap,
            checked.max_lps or MAX_LPS // (1 + self.scenario.network.restore_voltage),
        )
        self._rule = RuleAgent(env)
        self._plant: Rehearsal | None = None
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        self._first = self._next = self._stop = 0  # Steps of the episode: the plan's first, and when it ends.
        self._gaps: list[float] = []

    def forget(self, slot: int) -> None:
        self.reset()

    def statistics(self) -> dict[str, float]:
        """The worst gap that a search over blocks of steps left in this episode."""
        return {"gap": max(self._gaps, default=0.0)}

    def decide(self, observed: "Observed", slot: int) -> tuple[Ints, Floats]:
        if slot:
            raise InputError("the oracle was given a batch of observations: it plays one environment")
        self._plant = plant = self._plant or self._env.rehearsal()
        plant.catch_up()
        now = plant.steps_done
        if now != self._next or not self._stop:
            self.reset()
            self._future = self._env.hindsight()
        if now >= self._stop:
            self._open_window(plant)
        step, self._next = now - self._first, now + 1
        modes, setpoint_kw = self._run.modes[step], self._run.setpoint_kw[step]
        # Another secondary or primary layer, or other actions, have taken the plant off the rehearsed path.
        if step and np.abs(plant.state()[1] - self._run.soc[step - 1]).max() > _ASTRAY:
            modes, setpoint_kw = self._play(step)[:2]
        return modes, setpoint_kw + self._window.source_kw[step]

    def _open_window(self, plant: Rehearsal) -> None:
        """Plan the rest of the episode or, if that is too long, a window of which half will be played."""
        now, steps = plant.steps_done, max(_WINDOW_STEPS, 2 * self.scenario.timing.steps_per_day)
        future = {name: rows[now : now + steps] for name, rows in self._future.items()}
        self._window = Window(self.scenario, future, self.topology, *plant.state())
        ends = now + steps >= len(self._future["load_kw"])
        self._first, self._stop = now, now + (steps if ends else steps // 2)
        self._plan(self._window, plant)

    def _plan(self, window: Window, plant: Rehearsal) -> None:
        """Find the cheapest rehearsal, and the function that played it. The first is the rule's."""

        def by_rule(step: int) -> Tried:
            modes, power_kw = self._rule.decide(self.interface.read(plant.observation), 0)
            return try_step(window, plant, step, modes, power_kw - window.source_kw[step])

        self._play: Any = by_rule
        self._run = run = rehearse(window, plant, by_rule)
        starts = [window.obeyed(run.modes)]
        if window.free.any():
            modes, gap = outline(window, run, self._gap, self._max_lps)
            starts.insert(0, modes)
            self._gaps.append(gap)
        caution_kw = np.zeros_like(window.net_kw)
        for turn, share in enumerate(_SEARCH_SHARES[: self._max_lps]):
            program, lps = Program(window, run, caution_kw), round(share * self._max_lps / len(starts))
            modes, planned = min(
                (improve(program, start, self._gap, lps, sparing=not turn) for start in starts),
                key=itemgetter(1),
            )
            if (schedule := program.schedule(modes)) is None:
                break
            follower, last = Follower(window, schedule, plant), run.costs.sum()
            run, starts = rehearse(window, plant, follower.play), [modes]
            cost = run.costs.sum()
            if cost < self._run.costs.sum():
                self._run, self._play = run, follower.play
            if max(abs(cost - planned), abs(cost - last)) < 2 * self._gap * abs(cost):
                break
            if (
                turn
            ):  # What the first plan lacked is mostly its distance from the rule, which the next fit mends.
                caution_kw = caution_kw + follower.strain_kw
