"""A training run, whatever its algorithm: warm start, validation, checkpoints and resuming."""

import math
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dcmg_baselines.agent import Floats
from dcmg_baselines.rl.es import EvolutionStrategy
from dcmg_baselines.rl.logs import PROGRESS_FILE, Board, write_progress
from dcmg_baselines.rl.network import Network, shared_network
from dcmg_baselines.rl.policy import FORMAT_VERSION, POLICY_FILE, Policy, pack, unpack
from dcmg_baselines.rl.rollout import Batch
from dcmg_baselines.rl.settings import Settings, load_settings, shipped_settings
from dcmg_gym import __version__
from dcmg_gym.arguments import whole_number
from dcmg_gym.errors import InputError
from dcmg_gym.evaluation.agents import enter_agent
from dcmg_gym.evaluation.protocol import Protocol, make_protocol
from dcmg_gym.evaluation.store import write_atomically
from dcmg_gym.report.tables import cost_scale
from dcmg_gym.report.terminal import progress_bar, say, starting

CHECKPOINT_FILE = "checkpoint.npz"
_CHECKPOINT = "dcmg-checkpoint"
_SAMPLE_NOISE = 0.25  # Of the random choices that the sample days are played with.
_MAX_POPULATION = 2**27  # Parameters of all environments together, in evolution strategies.


def train(
    algorithm: str,
    out: str | os.PathLike[str],
    *,
    env_id: str | None = None,
    scenario: Any = None,
    env_options: Mapping[str, Any] | None = None,
    seed: int = 0,
    config: str | os.PathLike[str] | None = None,
    resume: bool = False,
    threads: int | None = None,
    progress: bool = False,
    command: str | None = None,
    **settings: Any,
) -> Policy:
    """Train on the train split, and give the policy that did best on the val split.

    Args:
        algorithm: `es`, `ppo` or `sac`.
        out: The run's folder, for the policy, the checkpoint and the logs.
        env_id: By default `dcmg/Feeder16-v0`, or `dcmg/Custom-v0` when `scenario` is given.
        env_options: The environment's options, such as `forecast`.
        seed: Fixes the whole run.
        config: A TOML file that changes some of the settings in configs/train/.
        resume: Go on from the folder's checkpoint. Of the settings, only `steps` may differ.
        threads: Of the environments. They do not change the result.
        progress: Show a progress bar and each validation.
        command: What to record as the command that made the policy.
        settings: Changes to the settings by name, on top of `config`.
    """
    folder, defaults = Path(out).expanduser(), shipped_settings(algorithm)
    protocol = make_protocol(env_id, scenario, "val", options=env_options)
    if protocol.options.get("continuing") or "random_start" in protocol.options:
        raise InputError("env_options: training takes whole days, and `random_start` is one of its settings")
    identity = {
        "algorithm": algorithm,
        "seed": whole_number("seed", seed, 0, 2**63 - 1),
        "scenario_hash": protocol.scenario_hash,
        "env_options": dict(protocol.options),
    }
    saved = unpack(_CHECKPOINT, folder / CHECKPOINT_FILE) if resume else None
    if saved:
        _check_same(folder, saved[0]["record"], identity)
        defaults = saved[0]["record"]["settings"]
    else:
        _check_free(folder)
    chosen = load_settings(algorithm, defaults, None if config is None else Path(config), settings)
    if saved:
        before = load_settings(algorithm, defaults, None, {"steps": chosen.steps})
        _check_same(folder, before.model_dump(mode="json"), chosen.model_dump(mode="json"))

    with ExitStack() as stack:
        run = _Run(protocol, chosen, folder, identity, progress)
        run.open(stack, threads, saved[0]["format_version"] if saved else FORMAT_VERSION)
        if saved:
            run.resume(*saved)
        else:
            run.begin()
        run.record["commands"] = [*run.record.get("commands", []), *filter(None, [command])]
        return run.finish(stack.enter_context(closing(Board(folder))))


class _Run:
    """Every iteration draws from a generator of its own, so a resumed run repeats an unbroken one."""

    def __init__(
        self, protocol: Protocol, settings: Settings, folder: Path, identity: dict[str, Any], shown: bool
    ) -> None:
        self.protocol, self.settings, self.folder, self.shown = protocol, settings, folder, shown
        self.record: dict[str, Any] = identity | {
            "env_id": protocol.env_id,
            "scenario": protocol.scenario.name,
            "settings": settings.model_dump(mode="json"),
            "version": __version__,
        }
        self.rows: list[dict[str, float]] = []
        self.iteration = 0
        self._started = {"cpu_s": time.process_time(), "wall_s": time.perf_counter()}
        self._make_learner = _learner_class(identity["algorithm"])

    def open(self, stack: ExitStack, threads: int | None, version: int) -> None:
        protocol, settings, self.version = self.protocol, self.settings, version
        self.val_days = protocol.spread_days(None)
        self.days = Batch(protocol, "train", settings.envs, threads, settings.random_start, version)
        self.val = Batch(protocol, "val", len(self.val_days), threads, version=version)
        stack.callback(self.days.close)
        stack.callback(self.val.close)
        self.record["observation_names"] = list(self.days.interface.observation_names)

    def begin(self) -> None:
        generator = self._generator()
        with starting(shown=self.shown):
            outlook, samples, self.typical_cost = _explore(self.protocol, self.settings, generator)
        self._share(outlook)
        pilot = self.days.pilot
        network = shared_network(pilot.gather, pilot.pool, samples, self.settings.hidden, generator)
        network = replace(network, squash=self.record["algorithm"] == "sac")
        if self.record["algorithm"] == "es" and self.days.count * len(network.parameters) > _MAX_POPULATION:
            raise InputError(
                f"envs = {self.days.count} and hidden = {list(self.settings.hidden)}: the population would "
                f"pass the limit of {_MAX_POPULATION:,} parameters; make either smaller"
            )
        if self.settings.imitate:
            network = self._imitate(network, generator)
        self._start_learner(network)

    def resume(self, header: dict[str, Any], network: Network, arrays: dict[str, Any]) -> None:
        self.record = header["record"] | self.record
        self.rows, self.iteration, self.typical_cost = header["rows"], header["iteration"], header["typical"]
        self._started = {clock: now - self.record[clock] for clock, now in self._started.items()}
        self.best = replace(network, parameters=arrays.pop("best"))
        self._share(arrays.pop("outlook"))
        self._start_learner(network)
        self.learner.restore(arrays)

    def finish(self, board: Board) -> Policy:
        settings, each = self.settings, self.days.count * self.days.steps
        last = math.ceil(settings.steps / each)
        self._checkpoint(board, validate=not self.rows)
        with progress_bar("steps", last * each, done=self.iteration * each, shown=self.shown) as advance:
            while self.iteration < last:
                done = self.iteration / last
                self.iteration += 1
                self.days.coarse = done < settings.coarse_share
                board.write(self.iteration * each, self.learner.improve(self._generator(), done))
                advance(each)
                if self.iteration % settings.validate_every == 0 or self.iteration == last:
                    self._checkpoint(board, validate=True)
        return self._policy()

    def _policy(self) -> Policy:
        return Policy(self.best, self.outlook, self.record, version=self.version)

    def _share(self, outlook: Floats) -> None:
        self.outlook = self.days.pilot.outlook.weights = self.val.pilot.outlook.weights = outlook

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng([self.record["seed"], self.iteration])

    def _start_learner(self, network: Network) -> None:
        if self.record["algorithm"] != "es":
            from torch import manual_seed

            manual_seed(self.record["seed"])  # For the critic's first weights.
        self.learner = self._make_learner(self.days, network, self.settings, self.typical_cost)

    def _imitate(self, network: Network, generator: np.random.Generator) -> Network:
        from dcmg_baselines.rl.imitation import imitate, lessons_of

        settings, known = self.settings, self.protocol
        protocol = make_protocol(None, known.scenario, "train", options=known.options)
        teacher = enter_agent(settings.imitate, protocol)
        episodes = math.ceil(settings.imitate_days / protocol.episode_days)
        lessons = []
        with progress_bar(f"episodes of {teacher.run}", episodes, shown=self.shown) as advance:
            for seed, day in zip(*self.days.draw_days(generator, episodes), strict=True):
                lessons.append(lessons_of(self.days.pilot, protocol, teacher, day, seed))
                advance()
        return imitate(network, lessons, settings.imitate_updates, generator)

    def _validate(self, board: Board, steps: int) -> None:
        """On the days and seeds of `dcmg benchmark --split val`."""
        network, days = self.learner.network, self.val_days
        cost = float(self.val.costs(network, [self.protocol.episode_seed(day) for day in days], days).mean())
        if not self.rows or cost < self.record["val_cost"]:
            self.best = network
            self.record |= {"val_cost": cost, "chosen_at_steps": steps}
        best = self.record["val_cost"]
        self.rows.append({"steps": steps, "val_cost": cost, "best_val_cost": best, **self._elapsed()})
        board.write(steps, {"val/cost": cost})
        if self.shown:
            scale = cost_scale(self.protocol)
            say(f"{steps:>12,} steps: a val day costs {cost / scale:.4g} (best {best / scale:.4g})")

    def _checkpoint(self, board: Board, *, validate: bool) -> None:
        steps = self.iteration * self.days.count * self.days.steps
        if validate:
            self._validate(board, steps)
        self.record |= {"steps": steps, **self._elapsed()}
        header = {
            "format_version": self.version,
            "record": self.record,
            "rows": self.rows,
            "iteration": self.iteration,
            "typical": self.typical_cost,
        }
        state = self.learner.state() | {"best": self.best.parameters, "outlook": self.outlook}
        write_atomically(
            self.folder / CHECKPOINT_FILE, pack(_CHECKPOINT, header, self.learner.network, **state)
        )
        write_atomically(self.folder / POLICY_FILE, self._policy().to_bytes())
        write_progress(self.folder, self.rows)

    def _elapsed(self) -> dict[str, float]:
        now = {"cpu_s": time.process_time(), "wall_s": time.perf_counter()}
        return {clock: round(now[clock] - started, 1) for clock, started in self._started.items()}


def _learner_class(algorithm: str) -> Any:
    if algorithm == "es":
        return EvolutionStrategy
    from dcmg_baselines.rl import sb3

    return sb3.PPOLearner if algorithm == "ppo" else sb3.SACLearner


def _explore(
    protocol: Protocol, settings: Settings, generator: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """From random choices: the outlook's weights, the features met, and a day's cost."""
    views, episodes = [], math.ceil(settings.sample_days / protocol.episode_days)
    with closing(Batch(protocol, "train", episodes, 1, settings.random_start)) as batch:
        pilot, batch.coarse = batch.pilot, settings.coarse_share > 0

        def choose(_: Floats) -> Floats:
            views.append(batch.view)
            return generator.normal(0, _SAMPLE_NOISE, (batch.count, pilot.n_choices))

        costs = batch.costs(choose, *batch.draw_days(generator, batch.count))
    pilot.outlook.fit(views)
    features = np.concatenate([pilot.features(view) for view in views])
    return pilot.outlook.weights, features, float(np.abs(costs).mean()) or 1.0


def _check_free(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; give a folder for the run")
    if (folder / CHECKPOINT_FILE).exists():
        raise InputError(f"{folder}: it holds a run. Add --resume to go on with it, or give another --out")
    for name in (POLICY_FILE, PROGRESS_FILE):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: training would replace it. Move it, or give another --out")
    folder.mkdir(parents=True, exist_ok=True)


def _check_same(folder: Path, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    for name, value in now.items():
        if before.get(name) != value:
            raise InputError(
                f"{folder}: the run there has {name} = {before.get(name)!r}, not {value!r}. "
                "Resume it with its own options, or give another --out"
            )
