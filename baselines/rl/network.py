"""A multilayer perceptron as plain arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dcmg_baselines.agent import Floats, Ints

CLIP = 10.0  # Of a normalised feature, as in Stable-Baselines3's `VecNormalize`.


@dataclass(frozen=True)
class Network:
    """Features to choices, through tanh layers that each row of `gather` passes by itself.

    There is a row for each unit, of its own features and the common ones, so that what is learned about
    one unit serves those like it. `pool` turns the rows' outputs into the choices.
    """

    gather: Ints  # [rows, inputs]: indices of features.
    mean: Floats  # [inputs]
    scale: Floats  # [inputs]
    widths: tuple[int, ...]  # From the inputs to the outputs.
    parameters: Floats  # Each layer's weights [in, out], then its biases. A row each for a population.
    pool: Floats  # [rows * outputs, choices]
    squash: bool = False  # Whether the choices pass a tanh.

    def __call__(self, features: Floats) -> Floats:
        choices = forward(self.inputs(features), self.parameters, self.widths, np.tanh) @ self.pool
        return np.tanh(choices) if self.squash else choices

    def inputs(self, features: Floats) -> Floats:
        return np.clip((features[:, self.gather] - self.mean) / self.scale, -CLIP, CLIP)


def forward(inputs: Any, parameters: Any, widths: Sequence[int], tanh: Callable[[Any], Any]) -> Any:
    """[batch, rows, inputs] to [batch, rows * outputs], on NumPy's arrays or on Torch's tensors."""
    members, at = parameters.shape[:-1], 0
    for layer, (before, after) in enumerate(pairwise(widths)):
        weights = parameters[..., at : (at := at + before * after)].reshape(*members, before, after)
        biases = parameters[..., None, at : (at := at + after)]
        inputs = (tanh(inputs) if layer else inputs) @ weights + biases
    return inputs.reshape(len(inputs), -1)


def parameter_count(widths: Sequence[int]) -> int:
    return sum((before + 1) * after for before, after in pairwise(widths))


def shared_network(
    gather: Ints, pool: Floats, samples: Floats, hidden: Sequence[int], generator: np.random.Generator
) -> Network:
    """A new network, normalised for these features, whose choices are all zero."""
    widths = (gather.shape[1], *hidden, len(pool) // len(gather))
    layers = [
        np.append(generator.normal(0, before**-0.5, before * after), np.zeros(after))
        for before, after in pairwise(widths)
    ]
    layers[-1][:] = 0.0
    means = samples.mean(axis=0)[gather]
    spread = np.sqrt(samples.var(axis=0)[gather].mean(axis=0) + means.var(axis=0))
    # The floor keeps a feature that hardly varied in the samples from swamping the others later.
    scale = np.maximum(spread, 0.2)
    return Network(gather, means.mean(axis=0), scale, widths, np.concatenate(layers), pool)
