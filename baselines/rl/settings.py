"""The settings of a training run. Their values and meanings stand in configs/train/."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from dcmg_gym.errors import InputError
from dcmg_gym.fields import Count, NonNegative, Positive, Share, Table
from dcmg_gym.scenario.problems import Problem, choices, refusal, schema_problems
from dcmg_gym.scenario.toml_text import read_toml

Widths = Annotated[tuple[Annotated[Count, Field(le=1024)], ...], Field(max_length=8)]
Rate = Annotated[Positive, Field(le=10)]


class Settings(Table):
    format_version: Literal[1]
    steps: Annotated[Count, Field(le=10**12)]
    envs: Annotated[Count, Field(ge=2, le=16_384)]
    validate_every: Count
    random_start: bool
    coarse_share: Share = 0.0  # The checkpoints of format 1 have none.
    sample_days: Annotated[Count, Field(le=4096)]
    hidden: Widths
    learning_rate: Rate
    noise: Rate
    imitate: str
    imitate_days: Annotated[Count, Field(le=100_000)]
    imitate_updates: Annotated[Count, Field(le=10**7)]

    def rate_share(self, done: float) -> float:
        """The learning rate holds for half of a run, and then falls to a tenth."""
        return min(1.0, 0.1 + 1.8 * (1 - done))


class AnnealedSettings(Settings):
    final_noise: Rate

    def noise_at(self, done: float) -> float:
        return self.noise * (self.final_noise / self.noise) ** done


class ESSettings(AnnealedSettings):
    momentum: Annotated[Share, Field(lt=1)]
    temper: Share
    weight_decay: Annotated[NonNegative, Field(le=0.5)]


class GradientSettings(Settings):
    critic_hidden: Widths
    gamma: Share
    batch_size: Annotated[Count, Field(ge=2, le=1_000_000)]


class PPOSettings(GradientSettings, AnnealedSettings):
    epochs: Annotated[Count, Field(le=1000)]
    gae_lambda: Share
    clip_range: Rate


class SACSettings(GradientSettings):
    buffer_size: Annotated[Count, Field(le=1_000_000)]
    gradient_steps: Annotated[Count, Field(le=10_000)]
    entropy_weight: Rate
    return_steps: Annotated[Count, Field(le=1000)]
    critic_steps: Annotated[int, Field(strict=True, ge=0)]
    actor_share: Rate


SETTINGS_OF: dict[str, type[Settings]] = {"es": ESSettings, "ppo": PPOSettings, "sac": SACSettings}


def shipped_settings(algorithm: str) -> dict[str, Any]:
    if algorithm not in SETTINGS_OF:
        hint = choices(algorithm, list(SETTINGS_OF), "algorithms")
        raise InputError(f"algorithm = {algorithm!r}: no such algorithm; {hint}")
    return read_toml(Path(str(files("dcmg_configs") / "train" / f"{algorithm}.toml")))


def load_settings(
    algorithm: str, base: Mapping[str, Any], file: Path | None, given: Mapping[str, Any]
) -> Settings:
    """`base`, then what a file changes, then what was given by name. An error names its source."""
    table = SETTINGS_OF[algorithm]
    layers = [(str(file), read_toml(file))] if file else []
    content = dict(base)
    for origin, changes in [*layers, ("the options", dict(given))]:
        content |= changes
        keys = list(table.model_fields)
        problems = [
            Problem((key,), f"{algorithm} has no such setting; {choices(key, keys, 'settings')}")
            for key in changes
            if key not in keys
        ]
        try:
            settings = table.model_validate({key: content[key] for key in keys if key in content})
            if isinstance(settings, ESSettings) and settings.envs % 2:
                problems.append(Problem(("envs",), "must be even, since they run in pairs"))
        except ValidationError as error:
            problems += schema_problems(error)
        if problems:
            raise refusal(origin, content, problems)
    return settings
