"""A trained policy: its file, and the agent that runs it with NumPy alone."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dcmg_baselines.agent import Floats, interface_of
from dcmg_baselines.rl.format1.pilot import MappedPilot
from dcmg_baselines.rl.network import Network, parameter_count
from dcmg_baselines.rl.pilot import Pilot
from dcmg_gym.data.profiles import scenario_hash
from dcmg_gym.errors import InputError

# It covers what stands between the environment and the network, as well as the file's layout.
FORMAT_VERSION = 3
PILOTS: dict[int, Any] = {1: MappedPilot, FORMAT_VERSION: Pilot}  # No release wrote version 2.
POLICY_FILE = "policy.npz"
MAX_FILE_BYTES = 1 << 31  # Unpacked.
_ARRAYS = ("gather", "mean", "scale", "parameters", "pool")


class PolicyAgent:
    """A network at the controls. It remembers nothing between steps."""

    method: str | None = None  # Its name in a benchmark, where that is not its policy's.

    def __init__(self, pilot: Pilot | MappedPilot, network: Network) -> None:
        self._pilot: Any = pilot
        self._network = network

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode. There is nothing to forget."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The action for an observation, or the actions for a batch of them."""
        single = np.ndim(observation["modes"] if isinstance(observation, Mapping) else observation) == 1
        view = self._pilot.view(_indexed(observation, None) if single else observation)
        action = self._pilot.action(view, self._network(self._pilot.features(view)))
        return _indexed(action, 0) if single else action, state


@dataclass(frozen=True, eq=False)
class Policy:
    """A network and the record of its training. Call it with an environment to get an agent."""

    network: Network
    outlook: Floats  # The weights of `Outlook`.
    record: Mapping[str, Any]
    method: str | None = None  # The benchmark pools the policies of one method as training seeds.
    version: int = FORMAT_VERSION

    @property
    def env_options(self) -> dict[str, Any]:
        """The options that its environment must have."""
        return dict(PILOTS[self.version].env_options)

    def __call__(self, env: Any, *, transfer: bool = False) -> PolicyAgent:
        """`transfer=True` accepts another scenario than the policy's own, if it is observed alike."""
        interface, record = interface_of(env), self.record
        name = interface.scenario.name
        if not transfer and scenario_hash(interface.scenario) != record["scenario_hash"]:
            raise InputError(
                f"this policy was trained on the scenario {record['scenario']!r} (hash "
                f"{record['scenario_hash']}), and {name!r} has another network, data or prices. "
                "Choose its own scenario, or make a policy for this one with `dcmg train`"
            )
        pilot = PILOTS[self.version](interface)
        if list(interface.observation_names) != record["observation_names"]:
            odd = sorted(set(interface.observation_names) ^ set(record["observation_names"]))
            raise InputError(
                "this policy was trained on other observations than this environment gives "
                f"({', '.join(odd[:4]) or 'in their order'}{', ...' if len(odd) > 4 else ''}): "
                "keep the units, the horizon and the contingencies that it knows, and continuing=False"
            )
        if (
            self.network.gather.max() >= pilot.n_features
            or self.network.pool.shape[1] != pilot.n_choices
            or self.outlook.shape != pilot.outlook.weights.shape
        ):
            raise InputError(
                f"this policy's network does not fit the units or the steps of {name!r}: train it again"
            )
        pilot.outlook.weights = self.outlook
        return PolicyAgent(pilot, self.network)

    def to_bytes(self) -> bytes:
        header = {"format_version": self.version, "record": self.record}
        return pack("dcmg-policy", header, self.network, outlook=self.outlook)


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy's file, or that in a folder of `dcmg train`. It runs no code from the file."""
    file = Path(path) / POLICY_FILE if Path(path).is_dir() else Path(path)
    header, network, arrays = unpack("dcmg-policy", file)
    record = header.get("record")
    if not isinstance(record, dict) or {"scenario", "scenario_hash", "observation_names"} - set(record):
        raise InputError(f"{file}: the policy's record is incomplete; train it again")
    return Policy(network, arrays["outlook"], record, version=header["format_version"])


def pack(kind: str, header: Mapping[str, Any], network: Network, **arrays: Any) -> bytes:
    """An .npz of the network's arrays, any others, and `json`: the header as UTF-8 bytes."""
    shape = {"widths": network.widths, "squash": network.squash}
    text = json.dumps({"format": kind, **shape, **header})
    arrays |= {name: getattr(network, name) for name in _ARRAYS}
    np.savez(buffer := io.BytesIO(), json=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def unpack(kind: str, file: Path) -> tuple[dict[str, Any], Network, dict[str, Any]]:
    """The header, the network and the other arrays, `outlook` among them, of what `pack` made."""
    noun = kind.removeprefix("dcmg-")
    if not file.is_file():
        raise InputError(f"{file}: no such file; `dcmg train` writes a {noun}")
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{file}: past the limit of {MAX_FILE_BYTES >> 30} GiB for a {noun}")
        with np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(arrays.pop("json").tobytes())
        if header["format"] != kind:
            raise InputError(f"{file}: its format is {header['format']!r}; give a {noun} of `dcmg train`")
        if header["format_version"] not in PILOTS:
            raise InputError(
                f"{file}: format_version = {header['format_version']!r}, and this dcmg-gym reads "
                f"1 and {FORMAT_VERSION}. Use the release that wrote it, or train again"
            )
        network = Network(
            widths=tuple(header["widths"]),
            squash=bool(header["squash"]),
            **{name: arrays.pop(name) for name in _ARRAYS},
        )
        if _is_sound(network) and np.isfinite(arrays["outlook"]).all():
            return header, network, arrays
    except InputError:
        raise
    except (OSError, EOFError, ValueError, LookupError, TypeError, MemoryError, zipfile.BadZipFile):
        pass
    raise InputError(f"{file}: not a {noun} that `dcmg train` wrote, or a damaged one")


def _is_sound(network: Network) -> bool:
    rows, inputs = network.gather.shape
    return bool(
        network.gather.dtype.kind == "i"
        and network.gather.min() >= 0
        and network.mean.shape == network.scale.shape == (inputs,) == network.widths[:1]
        and network.parameters.shape == (parameter_count(network.widths),)
        and network.pool.shape[:-1] == (rows * network.widths[-1],)
        and all(np.isfinite(getattr(network, name)).all() for name in _ARRAYS)
        and network.scale.min() > 0
    )


def _indexed(value: Any, index: int | None) -> Any:
    """Add or drop the batch's axis of an array, or of a dictionary of arrays."""
    if isinstance(value, Mapping):
        return {key: np.asarray(part)[index] for key, part in value.items()}
    return np.asarray(value)[index]
