"""Two ways to share a total among the first `count` slots. Each sets their `share`, up to their `limit`."""

from typing import Any

from dcmg_baselines.fleet import clip
from dcmg_gym.compiler import compiled


@compiled
def fill(total: float, slots: Any, count: int) -> None:
    """Fill each in turn, the lowest `rank` first, and of equals the earliest. It uses up the limits."""
    for i in range(count):
        slots[i].share = 0.0
    filled = 0.0
    while filled < total:
        first, lowest = -1, 0.0
        for i in range(count):
            if (first < 0 or slots[i].rank < lowest) and slots[i].limit > 0:
                first, lowest = i, slots[i].rank
        if first < 0:
            break
        slot = slots[first]
        filled += slot.limit
        slot.share, slot.limit = clip(total - (filled - slot.limit), 0.0, slot.limit), 0.0


@compiled
def level(total: float, slots: Any, count: int) -> None:
    """Share equally, as far as the limits allow."""
    height = 0.0
    for _ in range(count):
        left, open_slots = total, 0
        for i in range(count):
            if slots[i].limit > height:
                open_slots += 1
            else:
                left -= slots[i].limit
        if not open_slots or left / open_slots <= height:
            break
        height = left / open_slots
    for i in range(count):
        slots[i].share = min(slots[i].limit, height)
