"""A function gives in each lane what it gives alone, however the lanes' paths part."""

import math

import numpy as np
import pytest

from dcmg_gym.compiler import WIDTH, compiled, entry_point, from_lanes, in_lanes, to_lanes, unmasked, widened
from dcmg_gym.compiler.lane_code import LaneError

ROW = np.dtype([("x", "f8"), ("y", "f4"), ("n", "i4"), ("odd", "?")], align=True)
TABLE, EACH = np.linspace(-1, 1, 7), np.arange(WIDTH)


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
def one_by_one(table, batch, picks):
    for pick in picks:
        wander(table, batch[pick])


def together(function):
    @entry_point
    def run(table, batch, picks, wide):
        to_lanes(batch, wide, picks)
        in_lanes(function, (table,), (wide,))
        from_lanes(batch, wide, picks)

    return lambda batch, picks=EACH: run(TABLE, batch, picks, widened(batch[0]))


def test_each_lane_follows_its_own_path():
    rng, run = np.random.default_rng(0), together(wander)
    for _ in range(256):
        start, picks = np.zeros((WIDTH + 2, 5), ROW), rng.integers(WIDTH + 2, size=WIDTH)
        start["x"] = np.where(rng.random(start.shape) < 0.1, np.nan, rng.normal(size=start.shape))
        start["n"] = rng.integers(-9, 40, start.shape)
        alone, batch = start.copy(), start.copy()
        one_by_one(TABLE, alone, np.unique(picks))
        run(batch, picks)
        for name in ROW.names:
            np.testing.assert_array_equal(batch[name], alone[name])
        assert not np.array_equal(batch["n"], start["n"])


@compiled
def convert(table, rows):
    for row in rows:
        row.real = row.whole


def test_whole_numbers_round_to_the_nearest_double():
    batch = np.zeros((WIDTH, 64), [("whole", "i8"), ("real", "f8")])
    batch["whole"] = np.random.default_rng(0).integers(-(2**63), 2**63, batch.shape) >> np.arange(64)
    batch["whole"][:4, 0] = -(2**63), 2**63 - 1, 2**53 + 1, -(2**53) - 3
    together(convert)(batch)
    np.testing.assert_array_equal(batch["real"], batch["whole"].astype(float))


@unmasked
def fill(row):
    row.x = 1.0
    if row.n == 0:
        row.y = 1.0


@compiled
def fill_if_odd(table, rows):
    if rows[0].odd:
        fill(rows[0])
        rows[0].n = 1


def test_an_unmasked_function_spares_other_lanes_only_within_its_branches():
    batch = np.zeros((WIDTH, 1), ROW)
    batch["odd"][1::2] = True
    together(fill_if_odd)(batch)
    assert (batch["x"] == 1).all()
    assert (batch["y"] == batch["odd"]).all()
    assert (batch["n"] == batch["odd"]).all()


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
    outer = entry_point(lambda table, wide: in_lanes(inner, (table,), (wide,)))
    with pytest.raises(LaneError, match=message):
        outer(TABLE, widened(np.zeros(1, ROW)))
