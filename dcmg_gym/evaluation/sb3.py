"""Stable-Baselines3 models of any algorithm as agents, with the statistics that they were trained under."""

import contextlib
import inspect
import io
import itertools
import pickle
import re
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import gymnasium as gym

from dcmg_gym import ENV_IDS
from dcmg_gym.errors import InputError, MissingExtraError
from dcmg_gym.evaluation.protocol import Protocol
from dcmg_gym.task.options import Options

_SHOWN_BY = {"action_space": ("action",), "observation_space": ("observation", "continuing")}


@dataclass(frozen=True)
class SavedModel:
    """A factory that holds the files' bytes, so that a worker needs no access to the files."""

    model: bytes
    normalizer: bytes | None
    env_options: dict[str, Any]
    note: str

    @property
    def fingerprint(self) -> tuple[bytes, bytes | None]:
        return self.model, self.normalizer

    def options_on(self, protocol: Protocol) -> dict[str, Any]:
        """The options under which the environment has exactly the model's spaces; else `env_options`."""
        policy, kinds, options = _read_policy(self.model), get_type_hints(Options), dict(self.env_options)
        for space, names in _SHOWN_BY.items():
            for values in itertools.product(*(get_args(kinds[name]) or (False, True) for name in names)):
                tried = dict(zip(names, values, strict=True))
                with contextlib.suppress(InputError):  # A scenario may be too large for a form.
                    if getattr(protocol.make_env(tried), space) == getattr(policy, space):
                        options |= tried
                        break
        return options

    def __call__(self, env: gym.Env) -> "NormalizedPolicy":
        policy = _read_policy(self.model)
        for name in ("observation_space", "action_space"):
            theirs, ours = (gym.spaces.flatdim(getattr(holder, name)) for holder in (policy, env))
            if theirs != ours:
                raise InputError(
                    f"its {name} has {theirs} entries and this environment's has {ours}: "
                    "choose the environment or scenario that it was trained on, and give "
                    "any wrappers with dcmg_gym.wrapped"
                )
        return NormalizedPolicy(policy, pickle.loads(self.normalizer) if self.normalizer else None)


@dataclass
class NormalizedPolicy:
    policy: Any
    normalizer: Any

    def predict(self, observation: Any, action_masks: Any = None, **arguments: Any) -> tuple[Any, Any]:
        if action_masks is not None and "action_masks" in inspect.signature(self.policy.predict).parameters:
            arguments["action_masks"] = action_masks
        if self.normalizer is not None:
            observation = self.normalizer.normalize_obs(observation)
        return self.policy.predict(observation, **arguments)


def load_model(path: Path) -> SavedModel:
    """Read a model's .zip, and the `VecNormalize` saved beside it. Both run code: load only trusted ones."""
    if not (zipfile.is_zipfile(path) and zipfile.Path(path, "policy.pth").exists()):
        raise InputError(f"{path}: not a model that Stable-Baselines3 saved (it holds no policy.pth)")
    beside = _normalizer_beside(path)
    if beside is None:
        return _saved(path.read_bytes(), None, "no VecNormalize file lies beside it, so none is applied")
    note = f"observations are normalised by {beside.relative_to(path.parent).as_posix()}"
    return _saved(path.read_bytes(), beside.read_bytes(), note)


def is_model(candidate: Any) -> bool:
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(candidate, base.BaseAlgorithm)


def wrap_model(model: Any) -> SavedModel:
    """A model in memory, as it is now, without its environments and buffers."""
    model.save(buffer := io.BytesIO())
    normalizer = model.get_vec_normalize_env()
    return _saved(buffer.getvalue(), None if normalizer is None else pickle.dumps(normalizer), "")


def _saved(model: bytes, normalizer: bytes | None, note: str) -> SavedModel:
    as_dict = isinstance(_read_policy(model).observation_space, gym.spaces.Dict)
    return SavedModel(
        model, normalizer, {"observation": "dict" if as_dict else "flat", "action": "box"}, note
    )


def _read_policy(model: bytes) -> Any:
    """The file does not name its algorithm, but it names its policy, and acting needs no more."""
    try:
        from stable_baselines3.common.policies import ActorCriticPolicy
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError as error:
        raise MissingExtraError(
            'a saved model needs Stable-Baselines3: run pip install ".[rl]" in a clone of dcmg-gym'
        ) from error
    data, parameters, _ = load_from_zip_file(io.BytesIO(model), device="cpu")
    assert data is not None
    settings = dict(data["policy_kwargs"])
    if issubclass(data["policy_class"], ActorCriticPolicy):
        settings["use_sde"] = data["use_sde"]
    policy = data["policy_class"](data["observation_space"], data["action_space"], lambda _: 0.0, **settings)
    policy.load_state_dict(parameters["policy"])
    return policy


def _normalizer_beside(path: Path) -> Path | None:
    """Look under the names that `CheckpointCallback`, the documentation and the RL Zoo give it."""
    stem = path.stem
    zoo_folders = [env_id.replace("/", "-") for env_id in ENV_IDS]  # In a run's folder, for all its models.
    for name in (
        re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", stem),
        f"{stem}_vecnormalize",
        f"{stem}_vec_normalize",
        f"{stem}/vecnormalize",
        "vecnormalize",
        "vec_normalize",
        *(f"{folder}/vecnormalize" for folder in zoo_folders),
    ):
        if (file := path.parent / f"{name}.pkl").is_file() and _holds_normalizer(file):
            return file
    others = [file for file in sorted(path.parent.glob("*.pkl")) if _holds_normalizer(file)]
    if others:  # Unpickling runs code, so lying beside a model is not reason enough.
        raise InputError(
            f"{path}: {others[0].name} lies beside it and may hold its VecNormalize, but was not opened. "
            f"Name the right file {stem}_vecnormalize.pkl, or move the model to a folder of its own"
        )
    return None


def _holds_normalizer(file: Path) -> bool:
    with file.open("rb") as stream:
        return b"VecNormalize" in stream.read(256)  # A pickle starts by naming its class.
