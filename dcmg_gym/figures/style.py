"""What all figures share: colours, and labels that stay plain text."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito
LOAD_COLOUR = "#6B5B95"
MUTED = "#9A9A9A"
INK = "#222222"
LONGEST_NAME = 18


@contextmanager
def figure_style() -> Iterator[None]:
    """The settings under which a figure is built. A user's `$` is never read as mathematics."""
    with matplotlib.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "font.size": 9,
            "axes.titlesize": 10,
            "axes.titlelocation": "left",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.formatter.useoffset": False,
            "axes.formatter.use_mathtext": False,
            "grid.alpha": 0.3,
            "legend.fontsize": 8,
            "legend.frameon": False,
        }
    ):
        yield


def label(name: str) -> str:
    """A user's name on one line, cut to a length that leaves room for the plot."""
    name = " ".join(name.split())
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…"
