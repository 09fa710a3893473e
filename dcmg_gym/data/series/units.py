"""Units of power and energy, and finding the one that a column has."""

import re
from typing import NamedTuple

from dcmg_gym.data.series.cells import clean, shown
from dcmg_gym.data.series.request import Reading


class Unit(NamedTuple):
    name: str
    scale: float  # To kW, or to kWh.
    energy: bool


_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6, "m": 1e-6}
_UNITS = {
    name: Unit(name, scale * size, energy)
    for prefix, scale in _PREFIXES.items()
    for base, size, energy in (("W", 1, False), ("Wh", 1, True), ("J", 1 / 3600, True))
    for name in [prefix + base]
}
_WORDS = (
    ("kilo", "k"),
    ("mega", "m"),
    ("giga", "g"),
    ("watts?", "w"),
    ("joules?", "j"),
    ("hours?|hrs?", "h"),
    ("вт", "w"),
    ("к", "k"),
    ("м", "m"),
    ("ч", "h"),
)
_PER_INTERVAL = re.compile(r"\s*(/|per)\s*(interval|period|step)$", re.IGNORECASE)
_RATE = re.compile(r"(.+?)\s*(?:/|per)\s*(?:(day)|(hh)|([1-9]\d*)\s*min\w*)", re.IGNORECASE)
_SPLIT_HOUR = re.compile(r"(?<=[wt])[ _.·*-](?=(h|hrs?|hours?)(?![^\W_]))", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_WORD = re.compile(r"[^\W_]+(?:/[^\W_]+)*")
_CAMEL_END = re.compile(r"(?<=[a-z])(?:[kKMG]Wh?|Kwh?|Wh|W)$")
_OTHER_QUANTITY = re.compile(r"[km]?(va(rh?|h)?|wp|wh?/\w+|v|a)|%|hz|°?[cf]|p\.?u\.?", re.IGNORECASE)
_MEND = 'set unit = "W", "kW" or "MW" for power, or "Wh", "kWh" or "MWh" for energy'


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells, in any letter case but that of "mW"."""
    text = _PER_INTERVAL.sub("", clean(text).strip("()[]{} "))
    if rate := _RATE.fullmatch(text):  # Energy in a stated time is a power, whatever the period.
        unit, minutes = parse_unit(rate[1]), 1440 if rate[2] else 30 if rate[3] else int(rate[4])
        return (
            Unit(f"{unit.name}/{minutes} min", unit.scale * 60 / minutes, False)
            if unit and unit.energy
            else None
        )
    key = text.casefold()
    for word, letter in _WORDS:
        key = re.sub(word, letter, key)
    key = re.sub(r"[\s.·⋅*_-]", "", key).replace("wh/h", "w")
    if not (match := re.fullmatch(r"([kmg]?)(wh?|j)", key)):
        return None
    prefix = "m" if text.startswith("mW") else match[1].upper().replace("K", "k")
    return _UNITS[prefix + match[2].capitalize()]


def is_per_interval(text: str | None) -> bool:
    """Whether a unit setting says outright that the column is no counter."""
    return bool(text and _PER_INTERVAL.search(text))


def without_unit(name: str) -> str:
    """A column's name less the unit in its brackets or at its end."""
    name = _BRACKETS.sub(lambda match: "" if parse_unit(match[1]) else match[0], name).strip()
    last = re.search(r"(?:[\s_/,]|\bin\s)+([^\W_]+)$", name)
    return name[: last.start()] if last and parse_unit(last[1]) else name


def choose_unit(reading: Reading, names: list[str], stated: list[str], line: int | None) -> Unit:
    """The unit of a column, from the setting, else from its `names` and the cells that state one."""
    marked = [text for name in names + stated for text in _BRACKETS.findall(clean(name))] + stated
    found = _units_in(marked)
    other = next((text for text in marked if _is_other_unit(text)), None)
    if not found and other is None:
        words = [word for text in names + stated for word in _words(text)]
        found = _units_in(words)
        found = found or _units_in([end for word in words for end in _CAMEL_END.findall(word)])
    spelled = " and ".join(unit.name for unit in found)

    if (setting := reading.settings.unit) is not None:
        if (unit := parse_unit(setting)) is None:
            raise reading.error(f'unit = "{setting}" is no unit of power or energy; {_MEND}')
        if found and unit not in found:
            reading.notes.append(f'Read in {unit.name}, as unit = "{setting}" says; the file says {spelled}.')
        return unit

    column = f"column {shown(names[0])}"
    if len(found) > 1:
        raise reading.error(f"{column} is marked as both {spelled}; {_MEND}", line)
    if not found:
        cause = "states no unit" if other is None else f"is in {other}, no plain unit of power or energy"
        raise reading.error(f"{column} {cause}; {_MEND}", line)
    if found[0].name.startswith("m"):
        name = found[0].name
        raise reading.error(
            f'{column} is in {name}, often a slip for mega; set unit = "M{name[1:]}", or "{name}" for milli',
            line,
        )
    return found[0]


def _words(text: str) -> list[str]:
    """The words that could be units. A small "w" amid others is a "with"."""
    words = _WORD.findall(_SPLIT_HOUR.sub("", clean(text)))
    return [word for word in words[:-1] if len(word) > 1 or word == "W"] + words[-1:]


def _is_other_unit(text: str) -> bool:
    """Like "kVA", or like "0.1 kW" and "W m-2", which only hold a unit of power."""
    compound = re.search(r"\d|\bper\b", text) and _units_in(_words(text))
    return bool(_OTHER_QUANTITY.fullmatch(text.strip()) or compound)


def _units_in(texts: list[str]) -> list[Unit]:
    return list(dict.fromkeys(unit for text in texts if (unit := parse_unit(text))))
