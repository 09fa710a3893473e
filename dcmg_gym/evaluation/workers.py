"""Where episodes run: in this process, in worker processes, or on Ray. Each gives the same numbers."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any
from unittest import mock

import cloudpickle
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from dcmg_gym import __version__
from dcmg_gym.data.profiles import scenario_hash
from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.evaluation.agents import Entrant
from dcmg_gym.evaluation.episode import Episode, attempt
from dcmg_gym.evaluation.limit import make_expendable
from dcmg_gym.evaluation.protocol import Protocol
from dcmg_gym.evaluation.specs import describe

Task = tuple[int, int]  # An entrant's index and a day.
Outcomes = Generator[tuple[int, Episode], None, None]

BACKENDS = ("inline", "processes", "ray")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# Despite its name, the second keeps Ray on the loopback interface on every system.
_PRIVATE_RAY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


@dataclass(frozen=True)
class Workers:
    backend: str
    jobs: int | None  # None is one process, or all of a Ray cluster.

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise InputError(f"backend = {self.backend!r}: choose one of {', '.join(BACKENDS)}")
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs = {self.jobs}: give 1 or more")
        if self.backend == "inline" and (self.jobs or 1) > 1:
            raise InputError(f"jobs = {self.jobs}: the inline backend runs one; choose processes or ray")

    def run(self, protocol: Protocol, entrants: Sequence[Entrant], tasks: Sequence[Task]) -> Outcomes:
        """Each task's entrant and episode, as it finishes."""
        if self.backend == "inline" or not tasks:
            return ((index, attempt(protocol, entrants[index], day)) for index, day in tasks)
        parcels = {index: _pack(protocol, entrants[index]) for index in dict(tasks)}
        if self.backend == "ray":
            return _on_ray(protocol, parcels, list(tasks), self.jobs)
        return _in_processes(protocol, parcels, list(tasks), self.jobs or 1)


@dataclass(frozen=True)
class _Parcel:
    """What a worker needs for one entrant."""

    version: str
    search_path: list[str]
    pickled: bytes
    limit_s: float | None

    @property
    def death(self) -> str:
        stuck = f", or stuck past the limit of {self.limit_s:g} s" if self.limit_s else ""
        return f"its process died (a crash, or out of memory{stuck})"


def _pack(protocol: Protocol, entrant: Entrant) -> _Parcel:
    try:
        pickled = cloudpickle.dumps((protocol, entrant))
    except Exception as error:
        raise InputError(
            f"agent {entrant.run!r} cannot be sent to a worker ({describe(error)}): "
            "give it as a class or as module:object, or choose the inline backend"
        ) from error
    return _Parcel(__version__, [os.path.abspath(folder) for folder in sys.path], pickled, entrant.limit_s)


def _work(parcel: _Parcel, day: int) -> Episode:
    sys.path.extend(folder for folder in parcel.search_path if folder not in sys.path)
    if parcel.version != __version__:
        raise InputError(f"the worker has dcmg-gym {__version__}: install {parcel.version} on every node")
    protocol, entrant = cloudpickle.loads(parcel.pickled)
    if scenario_hash(protocol.scenario) != protocol.scenario_hash:
        raise InputError("the worker reads other data for this scenario: give every node the same files")
    make_expendable()
    return attempt(protocol, entrant, day)


def _in_processes(protocol: Protocol, parcels: dict[int, _Parcel], tasks: list[Task], jobs: int) -> Outcomes:
    """Each process is a pool of its own, so that a crash fails the day that caused it and no other."""
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Episode], tuple[ProcessPoolExecutor, int, int]] = {}
    try:
        while tasks or running:
            while tasks and len(running) < jobs:
                index, day = tasks.pop(0)
                pool = idle.pop() if idle else _start_process()
                running[pool.submit(_work, parcels[index], day)] = pool, index, day
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, index, day = running.pop(future)
                error = future.exception()
                if isinstance(error, BrokenProcessPool):
                    pool.shutdown()
                    yield index, _lost(protocol, day, parcels[index].death)
                else:
                    idle.append(pool)
                    yield index, _lost(protocol, day, describe(error)) if error else future.result()
    finally:
        for pool in idle + [pool for pool, _, _ in running.values()]:
            pool.shutdown(kill_workers=bool(running))


def _start_process() -> ProcessPoolExecutor:
    limits = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS}
    return ProcessPoolExecutor(1, initializer=_follow_parent, initargs=(os.getpid(),), env=limits)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_ray(protocol: Protocol, parcels: dict[int, _Parcel], tasks: list[Task], jobs: int | None) -> Outcomes:
    with ExitStack() as stack:
        ray = _connect(stack, jobs)
        # One retry, since a node may be lost through no fault of the agent.
        work = ray.remote(num_cpus=1, max_retries=1)(_work)
        stored = {index: ray.put(parcel) for index, parcel in parcels.items()}
        running: dict[Any, Task] = {}
        stack.callback(lambda: [ray.cancel(reference, force=True) for reference in running])
        while tasks or running:
            while tasks and (jobs is None or len(running) < jobs):
                index, day = tasks.pop(0)
                running[work.remote(stored[index], day)] = index, day
            (done,), _ = ray.wait(list(running))
            index, day = running.pop(done)
            try:
                episode = ray.get(done)
            except ray.exceptions.WorkerCrashedError:
                episode = _lost(protocol, day, parcels[index].death)
            except ray.exceptions.RayError as error:
                episode = _lost(protocol, day, describe(getattr(error, "cause", None) or error))
            yield index, episode


def _connect(stack: ExitStack, jobs: int | None) -> Any:
    """Use the caller's connection, or join the cluster at RAY_ADDRESS, or else start a Ray of our own."""
    address = os.environ.get("RAY_ADDRESS") or "local"
    connected = (imported := sys.modules.get("ray")) is not None and imported.is_initialized()
    if address == "local" and not connected:
        stack.enter_context(mock.patch.dict(os.environ, _PRIVATE_RAY))
    try:
        import ray
    except ImportError as error:
        raise MissingExtraError('the ray backend needs Ray: run pip install ".[ray]" in a clone') from error
    if connected:
        return ray
    stack.callback(ray.shutdown)
    if address == "local":
        # With the dashboard off Ray still starts its server, which asks cloud metadata services where it
        # runs even with usage statistics off. Tasks do not need it, and no setting leaves it out.
        stack.enter_context(mock.patch("ray._private.node.Node.start_api_server"))
        stack.enter_context(mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False))
        ray.init(address, num_cpus=jobs, include_dashboard=False, logging_level=logging.WARNING)
        return ray
    try:
        ray.init(address, logging_level=logging.WARNING)
    except (ConnectionError, ValueError) as error:
        raise InputError(
            f"RAY_ADDRESS = {address!r}: no cluster answers there ({describe(error)})"
        ) from error
    return ray


def _lost(protocol: Protocol, day: int, cause: str) -> Episode:
    return Episode(day, protocol.episode_seed(day), error=f"the worker failed: {cause}")
