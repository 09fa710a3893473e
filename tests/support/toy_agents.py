"""Cheap agents for the benchmark's tests. They fit any scenario."""

import os
import signal
from pathlib import Path

import numpy as np


class Steady:
    """Holds every unit at one level."""

    def __init__(self, env, level=0.0):
        self.action = np.tile([0.0, level], env.action_space.shape[0] // 2)

    def predict(self, observation):
        return self.action


class Guarded(Steady):
    env_options = {"safety_layer": True}  # noqa: RUF012


def lower(env):
    return Steady(env, -0.5)


class Drifting(Steady):
    """Depends on what it sees, on what it remembers and on the global generator."""

    steps = 0

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert bool(episode_start[0]) == (state is None) == (self.steps == 0)
        self.steps += 1
        drift = 0.1 * observation.mean() + 1e-3 * self.steps + 0.1 * np.random.rand()  # noqa: NPY002
        return self.action + drift, self.steps


class Killer(Drifting):
    """Notes each episode in the file $EPISODE_LOG, and kills its process group during number $KILL_AT."""

    def predict(self, observation, **arguments):
        if self.steps == 10:
            log = Path(os.environ["EPISODE_LOG"])
            with log.open("a") as stream:
                stream.write(".")
            if os.environ.get("KILL_AT") == str(len(log.read_text())):
                os.killpg(0, signal.SIGKILL)
        return super().predict(observation, **arguments)


class Unlucky(Steady):
    """Misbehaves on day 0. It is privileged, to know the day."""

    privileged = True

    def __init__(self, env):
        super().__init__(env)
        self.day = env.unwrapped.day

    def predict(self, observation):
        return self.misbehave() if self.day == 0 else self.action

    def misbehave(self):
        raise RuntimeError("<i>out</i> of luck\x1b[2J")


class Crashing(Unlucky):
    def misbehave(self):
        os._exit(1)
