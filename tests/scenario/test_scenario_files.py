"""Scenario files: mistakes, limits, versions, `extends`, and the ways that editors save text."""

import contextlib
import copy
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcmg_gym import InputError, load_scenario, units
from dcmg_gym.scenario import schema
from dcmg_gym.scenario.files import SHIPPED_SCENARIOS, shipped_path
from dcmg_gym.scenario.toml_text import MAX_SCENARIO_BYTES

TEXT = shipped_path("four_bus").read_text("utf-8")


@pytest.fixture
def write(tmp_path):
    def write(content, name="grid.toml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def refused(source):
    with pytest.raises(InputError) as caught:
        load_scenario(source)
    return str(caught.value)


def changed(**changes):
    return {"extends": "four_bus", **changes}


def test_every_shipped_file_is_listed_and_loads_under_its_name():
    files = shipped_path("x").parent.glob("*.toml")
    assert {path.stem for path in files} == set(SHIPPED_SCENARIOS)
    assert [load_scenario(name).name for name in SHIPPED_SCENARIOS] == list(SHIPPED_SCENARIOS)


def test_a_scenario_survives_its_own_dump():
    scenario = load_scenario("feeder16_faults")
    assert load_scenario(scenario) is scenario
    assert load_scenario(scenario.model_dump()) == scenario
    assert load_scenario(scenario.model_dump(mode="json", by_alias=True)) == scenario


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("from = 3, to = 4", "from = 3, to = 17", "lines[3].to = 17: no such bus (buses are 1 to 4)"),
        ("from = 3, to = 4", "from = 3, to = 3", "lines[3].to = 3: a line joins two different buses"),
        ("buses = 4", "buses = 5", "network.buses = 5: no lines lead from bus 1 to bus 5"),
        ("capacity_kwh", "capacity", 'capacity = 40 (in "B2"): unknown key; did you mean "capacity_kwh"?'),
        ("[network]", "[netwrok]", 'netwrok: unknown key; did you mean "network"?'),
        ("inductance_h = 2.19e-4", "Inductance_H = 1", 'did you mean "inductance_h"?'),
        ('shipped = "pv"', 'shiped = "pv"', 'series.sun.shiped = "pv": unknown key; did you mean "shipped"?'),
        ("max_v = 400", "max_v = 400\nloads = []", "network.loads = []: belongs to no table: move it above"),
        ('kind = "pv"', 'kind = "PV"', 'units[2].kind = "PV" (in "PV3"): no such kind; did you mean "pv"?'),
        ('kind = "pv"', "", 'units[2].kind (in "PV3"): missing'),
        ("max_kw = 15", "", 'units[0].max_kw (in "D1"): missing'),
        ("max_kw = 15", "max_kw = 2", 'units[0].min_kw = 3 (in "D1"): must be at most max_kw (2)'),
        ("max_kw = 15", "max_kw = -1", "must be above 0"),
        ("max_kw = 15", "max_kw = nan", "must be a finite number"),
        ("max_kw = 15", "max_kw = true", 'max_kw = true (in "D1"): must be a number'),
        ("max_kw = 15", "max_kw = 1e300", "must be at most 1e+15"),
        ("max_kw = 15", 'max_kw = "15 kW"', "must be a number, without quotes or unit"),
        ("max_kw = 15", "max_kw = 15 kW", "write the number alone"),
        ("max_kw = 15", "max_kw = 15,5", "write numbers with a decimal point"),
        ("max_kw = 15", "max_kw = .5", "write a digit on both sides"),
        ("max_kw = 15", "max_kw: 15", "write `key = value`"),
        ("max_kw = 15", "max_kw = 15\nmax_kw = 16", "given twice"),
        ('kind = "pv"', "kind = pv", "put text in double quotes"),
        ("soc_nominal = 0.5", "soc_nominal = 50", 'soc_nominal = 50 (in "B2"): must be at most 1'),
        ("soc_nominal = 0.5", "soc_nominal = 0.95", "must lie between soc_min and soc_max (0.1 and 0.9)"),
        ("min_v = 360", "min_v = 390", "network.min_v = 390: must be below nominal_v (380)"),
        ("bus = 3", "bus = 2", '"B2" is at this bus'),
        ("bus = 4", "bus = 1", 'this bus leaves the network while "D1" is off'),
        ('name = "L4"', 'name = "B2"', 'loads[0].name = "B2": another unit or load has this name'),
        ('name = "L4"', r'name = "L\n4"', "may not hold tabs, line breaks"),
        ('name = "L4"', 'name = "loss"', "already have a column loss_kw"),
        ('name = "L4"', 'name = "B2_ref"', "already have a column B2_ref_kw"),
        ('series = "sun"', 'series = "Sun"', 'there is no table [series.Sun]; did you mean "sun"?'),
        ("[0.6, 0.2, 0.2]", "[0, 0, 0]", "at least one of the three parts"),
        ("[0.6, 0.2, 0.2]", "[0.6, 0.4]", 'loads[0].zip = [0.6, 0.4] (in "L4"): has too few entries'),
        ("[0.6, 0.2, 0.2]", "[0,6, 0,2, 0,2]", "has too many entries"),
        ("scale = 6", 'p_series = "sun"', "z_series, i_series and p_series replace it"),
        ('# file = "pv.csv"', 'file = "pv.csv"', "series.sun: give exactly one of"),
        ('shipped = "pv"', 'file = "pv.csv"', "series.sun.column: missing"),
        ('# unit = "kWh"', 'unit = "kWh"', "goes with `file`, not with `shipped`"),
        ('shipped = "pv"', "points = [[6, 0], [6, 1]]", "series.sun.points[1] = [6.0, 1.0]: hours must rise"),
        ("[[loads]]", "[loads]", "is headed with double brackets"),
        ('model = "money"', 'model = "euro"', 'costs.model = "euro": must be "paper" or "money"'),
        ("format_version = 1", "", "format_version: missing: put `format_version = 2`"),
        (
            "format_version = 1",
            "format_version = 3\nnew = 1",
            "= 3: this dcmg-gym reads formats 1 to 2: upgrade",
        ),
    ],
)
def test_a_mistake_is_named_with_its_mend(write, old, new, message):
    assert old in TEXT
    path = write(TEXT.replace(old, new, 1))
    error = refused(path)
    assert error.startswith(str(path))
    assert message in error


def event(**fields):
    return {"contingencies": {"events": [{"start_h": 1, "duration_h": 1, **fields}]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"timing": {"step_min": 21}}, "timing.step_min = 21: must divide a day"),
        ({"timing": {"step_min": 10}}, "timing.secondary_min = 3: must divide step_min (10)"),
        ({"timing": {"tick_min": 2}}, "timing.tick_min = 2: must divide secondary_min (3)"),
        ({"units": [{"name": n, "remove": True} for n in ("D1", "B2")]}, "nothing holds the voltage"),
        ({"network": {"positions": [[0, 0]]}}, "give one for each of the 4 buses"),
        ({"contingencies": {"duration_h": [3, 1]}}, "shortest duration first"),
        (event(kind="unit_trip", target="d1"), 'did you mean "D1"?'),
        ({"contingencies": {"load_surges_per_day": 97}}, "at most one a step, which is 96 a day"),
        (event(kind="forecast_error", target="PV3"), "strikes every PV unit"),
        (event(kind="unit_trip", target="D1", start_h=1e9), "must be at most 100,000"),
        ({"series": {"sun": {"file": "data\new.csv", "column": "x"}}}, "write the path with /"),
        (event(kind="unit_trip"), "must name one of the units"),
        (event(kind="unit_trip", target="D1", factor=2), "a unit_trip has no factor"),
        (event(kind="line_open", target=[1, 4]), "must be the two buses of one of the `lines`"),
        (event(kind="line_open", target=3), "target = 3: must be a name in quotes, or a line's two buses"),
        (event(kind="load_surge", target="D1"), "the loads are L4"),
        ({"network": {"buses": 10**9}}, "network.buses = 1000000000: must be at most 10,000"),
        ({"timing": {"horizon_steps": 10**6}}, "timing.horizon_steps = 1000000: must be at most 672"),
        (
            {
                "units": [
                    {"name": f"u{k}", "kind": "dispatchable", "bus": 1, "max_kw": 1} for k in range(5001)
                ]
            },
            "the limit is 5,000",
        ),
        (
            {"units": [{"name": "b2", "soc_min": 0.2}]},
            'matches nothing inherited, and a new entry needs a bus; did you mean "B2"?',
        ),
        ({"lines": [{"from": 1, "to": 4, "remove": True}]}, "no such entry is inherited"),
        ({"series": {"remove": ["sunn"]}}, 'no "sunn" is inherited here; did you mean "sun"?'),
    ],
)
def test_rules_across_fields_and_limits(changes, message):
    assert message in refused(changed(**changes))


def test_one_mistake_in_a_list_gives_one_line(write):
    assert "\n" not in refused(write(TEXT.replace("max_kw = 15", "max_kw = -1")))


def test_all_mistakes_are_reported_together_up_to_ten():
    lines = refused(changed(loads=[{"name": f"x{k}", "bus": 9} for k in range(25)])).splitlines()
    assert len(lines) == 11
    assert lines[-1] == "and 15 more"


def test_what_is_not_a_scenario_is_refused(write, tmp_path):
    assert "limit of 8 MB" in refused(write(b"#" * (MAX_SCENARIO_BYTES + 1)))
    assert "not plain text" in refused(write(b"PK\x03\x04\x14\x00\x06\x00"))
    assert "save it as UTF-8" in refused(write('name = "é'.encode() + b'\xe9"'))
    assert "a scenario is a TOML file" in refused(write("time,kW\n", "load.csv"))
    assert "nested too deeply" in refused(write("a = " + "[" * 5000))
    assert "cannot be read" in refused(tmp_path)
    assert 'did you mean "feeder16"?' in refused("feeder_16")
    assert "give a shipped name" in refused(None)
    write(TEXT, "saved.toml.txt")
    assert 'did you mean "saved.toml.txt"?' in refused(tmp_path / "saved.toml")


def places(content, place=()):
    children = content.items() if isinstance(content, dict) else enumerate(content)
    for key, value in children:
        yield (*place, key)
        if isinstance(value, dict | list):
            yield from places(value, (*place, key))


CONTENT = tomllib.loads(TEXT) | event(kind="line_open", target=[2, 3])
JUNK = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "remove", "kind"]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(st.sampled_from(list(places(CONTENT))), JUNK, st.booleans())
def test_any_value_anywhere_loads_or_is_refused(place, junk, extends):
    content = holder = copy.deepcopy(CONTENT) | (changed() if extends else {})
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = junk
    with contextlib.suppress(InputError):
        assert load_scenario(content).units


ACCENTED = TEXT.replace('"L4"', '"Küche \u2013 Süd"')
SAVED = {
    "bom": ACCENTED.encode("utf-8-sig"),
    "utf16": ACCENTED.replace("\n", "\r\n").encode("utf-16"),
    "utf16 without bom": ACCENTED.encode("utf-16-be"),
    "utf32": ACCENTED.encode("utf-32"),
    "cp1252": ACCENTED.encode("cp1252"),
    "mixed encodings": ACCENTED.encode() + "# 20 °C".encode("cp1252"),
    "copied with its fence": f"```toml\n{ACCENTED}```\n",
    "cr": ACCENTED.replace("\n", "\r"),
    "cr cr lf": ACCENTED.replace("\n", "\r\r\n"),
    "smart quotes": re.sub('"(.*?)"', "\u201c\\1\u201d", ACCENTED),
    "german quotes": re.sub('"(.*?)"', "\u201e\\1\u201c", ACCENTED),
    "single smart quotes": re.sub('"(.*?)"', "\u2018\\1\u2019", ACCENTED),
    "hard spaces": ACCENTED.replace(" = ", "\xa0=\xa0"),
    "typeset minus": ACCENTED.replace("e-4", "e\u22124"),
    "end-of-file mark": ACCENTED + "\x1a",
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_means_the_same_however_it_was_saved(write, way):
    expected = load_scenario(write(ACCENTED))
    assert expected.loads[0].name == "Küche \u2013 Süd"
    assert load_scenario(write(SAVED[way])) == expected


def test_smart_quotes_inside_a_string_stay(write):
    name = "the \u201cold\u201d shed"
    assert load_scenario(write(TEXT.replace('"L4"', f'"{name}"'))).loads[0].name == name


@pytest.mark.parametrize(
    "written",
    [r'"new\table.csv"', r'"new\\table.csv"', r"'new\table.csv'", '"new/table.csv"', r'".\new\table.csv"'],
)
def test_windows_paths_are_relative_to_the_file(write, tmp_path, written):
    path = write(TEXT.replace('shipped = "pv"', f'column = "kW"\nfile = {written}'))
    assert load_scenario(path).series["sun"].file == str(tmp_path / "new" / "table.csv")


def test_extends_changes_only_what_it_names():
    base = load_scenario("four_bus")
    child = load_scenario(
        changed(
            network={"max_v": 410},
            units=[
                {"name": "B2", "capacity_kwh": 80, "converter": {"k1": -2}},
                {"name": "PV3", "remove": True},
            ],
            loads=[{"name": "pump", "bus": 3, "scale": 2}],
            lines=[{"from": 4, "to": 2, "resistance_ohm": 1}, {"from": 2, "to": 4, "resistance_ohm": 2}],
        )
    )
    battery = base.batteries[0]
    converter = battery.converter.model_copy(update={"k1": -2})
    assert child.units == (
        base.units[0],
        battery.model_copy(update={"capacity_kwh": 80, "converter": converter}),
    )
    assert child.network == base.network.model_copy(update={"max_v": 410})
    assert [load.name for load in child.loads] == ["L4", "pump"]
    assert [line.resistance_ohm for line in child.lines] == [0.02, 0.04, 1, 0.06, 2]


def test_inherited_paths_stay_with_their_file_and_a_new_source_inherits_nothing(write, tmp_path):
    head = 'format_version = 1\nextends = "{}"\n[series]\n'
    tables = "".join(
        f'{name} = {{ file = "a.csv", column = "x", unit = "W" }}\n' for name in ("sun", "demand")
    )
    write(head.format("four_bus") + tables, "base/site.toml")
    child = write(
        head.format("base/site.toml") + 'sun = { file = "b.csv", column = "y" }\ndemand.column = "z"'
    )
    sun, demand = load_scenario(child).series.values()
    assert (sun.file, sun.column, sun.unit) == (str(tmp_path / "b.csv"), "y", None)
    assert (demand.file, demand.column, demand.unit) == (str(tmp_path / "base/a.csv"), "z", "W")


def test_a_circle_of_extends_and_a_missing_or_wrong_base_are_refused(write):
    first = write('format_version = 1\nextends = "b.toml"', "a.toml")
    assert 'a.toml: extends = "b.toml": no such file' in refused(first)
    write('format_version = 1\nextends = "a.toml"', "b.toml")
    assert "circle (a.toml -> b.toml -> a.toml)" in refused(first)
    write(TEXT.replace("buses = 4", "buses = 0"), "b.toml")
    assert "b.toml: network.buses = 0" in refused(first)


PAGE = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text("utf-8")


def test_the_examples_in_the_docs_load(write):
    examples = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    assert len(examples) >= 4
    assert all(load_scenario(write(example)).units for example in examples)


def test_the_docs_name_every_key():
    tables = [
        table
        for table in (*vars(schema).values(), *vars(units).values())
        if isinstance(table, type) and issubclass(table, schema.Table)
    ]
    keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
    assert {key for key in keys if not re.search(rf"`\[*{key}\b", PAGE)} == set()
