"""A function gives in each lane what it gives alone, however the lanes' paths part."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

from dcmg_gym.compiler import WIDTH, compiled, entry_point, from_lanes, in_lanes, to_lanes, widened
from dcmg_gym.compiler.lane_code import LaneError

ROW = np.dtype([("x", "f8"), ("y", "f4"), ("n", "i4"), ("odd", "?")], align=True)
TABLE = np.linspace(-1, 1, 7)


@compiled
def first_above(rows, least):
    for i in range(len(rows)):
        if rows[i].x > least:
            return i
    return -1


@compiled
def wander(table, rows):
    total = 0
    for row in rows:
        row.odd = row.n % 2 == 1
        if row.odd and not -0.5 < row.x < 0.5:
            continue
        while row.n > 1:
            row.n = row.n // 2 if row.n % 2 == 0 else row.n - 1
            total += row.n
            if total > 40:
                break
        row.y = max(row.x, table[row.n % len(table)]) ** 3 + math.floor(row.x) + total // row.n
    chosen = first_above(rows, 1.0)
    if chosen >= 0:
        rows[chosen].x = math.sqrt(rows[chosen].x) / abs(total)
    for i in range(chosen, -1, -1):
        rows[i].n -= i
    if chosen > 100:  # No lane comes here, and the index is no place to write.
        rows[chosen * 10**12].n = 0


@entry_point
def one_by_one(table, batch, lanes):
    for k in range(len(batch)):
        if lanes >> k & 1:
            wander(table, batch[k])


@entry_point
def together(table, batch, lanes, wide):
    to_lanes(batch, wide, lanes)
    in_lanes(wander, lanes, (table,), (wide,))
    from_lanes(batch, wide, lanes)


def test_each_lane_follows_its_own_path():
    rng, wide = np.random.default_rng(0), widened(np.zeros(5, ROW))
    for lanes in range(2**WIDTH):
        start = np.zeros((WIDTH, 5), ROW)
        start["x"] = np.where(rng.random(start.shape) < 0.1, np.nan, rng.normal(size=start.shape))
        start["n"] = rng.integers(-9, 40, start.shape)
        alone, batch = start.copy(), start.copy()
        one_by_one(TABLE, alone, lanes)
        together(TABLE, batch, lanes, wide)
        for name in ROW.names:
            np.testing.assert_array_equal(batch[name], alone[name])
        assert np.array_equal(batch["n"], start["n"]) == (lanes == 0)


def test_so_it_does_on_a_processor_without_avx():
    subprocess.run([sys.executable, __file__], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True)


def writes_what_is_shared(table, rows):
    table[0] = rows[0].x


def reads_a_name_after_its_block(table, rows):
    if rows[0].odd:
        x = 1.0
    rows[0].x = x


def calls_what_lanes_lack(table, rows):
    rows[0].x = math.sin(rows[0].x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (writes_what_is_shared, r"test_lanes.py:\d+: `table\[0\] = .* that they share"),
        (reads_a_name_after_its_block, "`x` cannot run in lanes .assign it before the block"),
        (calls_what_lanes_lack, r"`math.sin\(rows\[0\].x\)` cannot run in lanes .* neither compiled nor"),
    ],
)
def test_what_cannot_run_in_lanes_is_refused(function, message):
    inner = compiled(function)
    outer = entry_point(lambda table, wide: in_lanes(inner, 1, (table,), (wide,)))
    with pytest.raises(LaneError, match=message):
        outer(TABLE, widened(np.zeros(1, ROW)))


if __name__ == "__main__":
    test_each_lane_follows_its_own_path()
