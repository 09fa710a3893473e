"""Units of power, energy and price, and finding the one that a column has."""

import re
from typing import NamedTuple

from dcmg_gym.data.series.cells import clean, shown
from dcmg_gym.data.series.request import Reading


class Unit(NamedTuple):
    name: str
    scale: float  # To kW, to kWh, or to money per kWh.
    energy: bool
    price: bool = False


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
_BEFORE_PHASE = re.compile(r"(?<!\d )\b(\w+) ?[(\[][AC][)\]]")  # "Wh (A)" is in neither amperes nor degrees.
_OTHER_QUANTITY = re.compile(r"[km]?(va(rh?|h)?|wp|wh?/\w+|v|a)|%|hz|°?[cf]|p\.?u\.?", re.IGNORECASE)
_CENTS = r"(?:eur|euro|us|€)? ?(?:cts?|cents?)\.?|c€?|¢|p|pence|[öøo]re"
_MONEY = (
    r"[a-z]{0,2}\$|[€£¥₹₩]|euros?|dollars?|pounds?|kr\.?|zł|kč|eur|usd|gbp|chf|aud|nzd|cad|nok|sek|dkk|pln"
    r"|czk|huf|ron|jpy|cny|inr|krw|brl|mxn|zar|kes|ngn"
)
_PRICE_NAME = r"prices?|preis|prix|precio|prezzo|prijs|pris"
_PER = r"(?: ?/ ?|(?<![^\W\d])(?:per|pro|je|par) ?)"
_PRICE = re.compile(
    rf"(?:(?P<cents>{_CENTS})|(?P<money>{_MONEY}))?(?: ?{_PER}| )(?P<size>[km])whr?", re.IGNORECASE
)
_PRICE_IN_NAME = re.compile(
    rf"(?<![^\W\d])(?:{_CENTS}|{_MONEY})(?: ?{_PER}| )[km]whr?\b|[$€£¢] ?{_PER}?[km]whr?\b", re.IGNORECASE
)
# "Phase C kWh" and "Main CT kWh" are energy.
_ALSO_A_NAME = re.compile(r"\b(?:[cp]|cts?|ore|ron|cad) [km]whr?", re.IGNORECASE)
_MEND = (
    'set unit = "W", "kW" or "MW" for power, "Wh", "kWh" or "MWh" for energy, '
    'or one like "EUR/MWh" or "ct/kWh" for a price'
)


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells, in any letter case but that of "mW"."""
    text = _PER_INTERVAL.sub("", clean(text).strip("()[]{} "))
    if price := _PRICE.fullmatch(text.replace("_", " ")):
        size = 1e-3 if price["size"] in "mM" else 1.0
        name = f"{price['cents'] or price['money'] or 'money'}/{'kWh' if size == 1 else 'MWh'}"
        return Unit(name, size / 100 if price["cents"] else size, False, True)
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
    found = found or _units_in([word for name in names for word in _BEFORE_PHASE.findall(name)])
    other = next((text for text in marked if _is_other_unit(text)), None)
    if not found and other is None:
        words = [word for text in names + stated for word in _words(text)]
        found = _units_in(words)
        found = found or _units_in([end for word in words for end in _CAMEL_END.findall(word)])
    if (prices := _prices_in(names + stated)) is not None:
        found = prices or [unit for unit in found if not unit.energy]  # "Price (kWh)" is no energy.
    spelled = " and ".join(unit.name for unit in found)

    column = f"column {shown(names[0])}"
    if (setting := reading.settings.unit) is not None:
        if (unit := parse_unit(setting)) is None:
            raise reading.error(f'unit = "{setting}" is no unit of power, energy or price; {_MEND}')
        if found and all(own.price != unit.price for own in found):
            raise reading.error(
                f'{column} is in {spelled}, and unit = "{setting}" cannot turn a price into power or power '
                "into a price; name another column, or remove unit",
                line,
            )
        if found and all(own[1:] != unit[1:] for own in found):
            reading.notes.append(f'Read in {unit.name}, as unit = "{setting}" says; the file says {spelled}.')
        return unit

    if len(found) > 1:
        raise reading.error(f"{column} is marked as both {spelled}; {_MEND}", line)
    if not found:
        cause = "states no unit" if other is None else f"is in {other}, no plain unit of power or energy"
        raise reading.error(f"{column} {cause}; {_MEND}", line)
    if found[0].name.startswith(("mW", "mJ")):
        name = found[0].name
        raise reading.error(
            f'{column} is in {name}, often a slip for mega; set unit = "M{name[1:]}", or "{name}" for milli',
            line,
        )
    return found[0]


def _prices_in(texts: list[str]) -> list[Unit] | None:
    """The units of a column that is a price, or anything else per kWh; None for other columns."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3}|Eur|Per)|(?<=[A-Z]{3})(?=Per)|_", " ", clean(" ; ".join(texts)))
    units = _units_in(_PRICE_IN_NAME.findall(text))
    # "Load at low price" and "Import (fixed price)" are no prices.
    priced = re.search(rf"^(?:(?!\b(?:at|during|on)\b).)*(?:{_PRICE_NAME})\b(?!\))", text, re.IGNORECASE)
    if units and (priced or "tarif" in text.casefold() or not _ALSO_A_NAME.search(text)):
        return list({unit.scale: unit for unit in units}.values())
    per = re.search(rf"(\w*)[ (\[]*({_PER}[km]whr?)\b", text, re.IGNORECASE)
    if per and re.fullmatch(rf".*(?:{_PRICE_NAME}|cost|rate|tariff|buy|sell)", per[1], re.IGNORECASE):
        in_cents = re.search(rf"(?<!\w)(?:{_CENTS})(?!\w)", text, re.IGNORECASE)
        return _units_in([("ct " if in_cents else "") + per[2]])
    return (
        [] if priced or (per and per[1] and re.search(r"/[km]whr?|\bper\b", per[2], re.IGNORECASE)) else None
    )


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
