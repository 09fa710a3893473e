"""An estimate of the surplus that the rest of the day will bring, beyond the forecast's horizon too.

No action changes load or weather, so it is plain regression, and every step of a sampled day is a label.
Learning the same from returns alone would take far more days.
"""

from collections.abc import Sequence

import numpy as np

from dcmg_baselines.agent import Floats

_SQUASHED = ("surplus_ahead", "surplus_today", "margin", "margin_soon", "margin_later", "margin_last")
_SHARES = ("load", "renewables", "renewables_last")
TERMS = 1 + 2 * len(_SQUASHED) + 3 * len(_SHARES)
_RIDGE = 1e-4


def unsquashed(features: Floats) -> Floats:
    """The inverse of the features' `x / sqrt(1 + x^2)`."""
    return np.asarray(features / np.sqrt(np.maximum(1 - features**2, 1e-4)))


class Outlook:
    """A ridge regression on the features for each step of the day. It gives a share of the stores' size."""

    def __init__(self, names: Sequence[str], steps_per_day: int) -> None:
        self.weights = np.zeros((steps_per_day, TERMS))
        self._squashed, self._shares = ([names.index(name) for name in some] for some in (_SQUASHED, _SHARES))
        self._time, self._today = names.index("time"), names.index("surplus_today")

    def __call__(self, seen: Floats) -> Floats:
        step = np.rint((seen[:, self._time] + 1) / 2 * len(self.weights)).astype(np.int64) % len(self.weights)
        return np.asarray(np.maximum(np.einsum("bk,bk->b", self._terms(seen), self.weights[step]), 0.0))

    def fit(self, episode: Sequence[Floats]) -> None:
        """From a batch's features at each step of whole days."""
        steps = len(self.weights)
        by_step = [np.concatenate(episode[step::steps]) for step in range(steps)]
        so_far = [unsquashed(seen[:, self._today]) / 3 for seen in by_step]
        for step, seen in enumerate(by_step):
            terms = self._terms(seen)
            ridge = _RIDGE * len(terms) * np.diag(np.arange(TERMS) > 0)  # The constant goes free.
            coming = so_far[-1] - so_far[step]
            self.weights[step] = np.linalg.solve(terms.T @ terms + ridge, terms.T @ coming)

    def _terms(self, seen: Floats) -> Floats:
        squashed, shares = seen[:, self._squashed], (seen[:, self._shares] + 1) / 2
        bent = np.minimum(squashed, 0.3) ** 2  # A margin matters as it nears zero.
        bent[:, :2] = unsquashed(squashed[:, :2])
        return np.column_stack([np.ones(len(seen)), squashed, bent, shares, shares**2, np.sqrt(shares)])
