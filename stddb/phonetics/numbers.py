"""The ways that English reads a number aloud."""

import re

_SMALL = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen "
    "fifteen sixteen seventeen eighteen nineteen"
).split()
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety".split()
_SCALES = {10**12: "trillion", 10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_ORDINALS = {
    "one": "first", "two": "second", "three": "third", "five": "fifth", "eight": "eighth",
    "nine": "ninth", "twelve": "twelfth",
}  # fmt: skip
CURRENCIES = {"$": "dollar", "£": "pound", "€": "euro"}
_MOST_DIGITS = 15
NUMBER = re.compile(r"([$£€]?)(\d+(?:[.,:]\d+)*)(%|(?:st|nd|rd|th|'?s)$)?")


def readings(number: re.Match[str]) -> list[str]:
    """The readings of a match of ``NUMBER``, the usual one first."""
    currency, digits, suffix = number.groups("")
    if re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", digits):
        spoken = _decimal(digits.replace(",", ""), may_be_year=False)
    elif time := re.fullmatch(r"(\d\d?):(\d\d)", digits):
        hour = _cardinal(int(time[1]))
        spoken = [f"{hour} {_pair(time[2])}"] if int(time[2]) else [f"{hour} o'clock", hour]
    elif re.fullmatch(r"\d+(\.\d+)?", digits):
        spoken = _decimal(digits, may_be_year=not currency)
    else:
        spoken = [" ".join(_whole(part, False)[0] for part in re.split("[.,:]", digits))]
    if currency:
        unit = CURRENCIES[currency] + ("" if digits == "1" else "s")
        spoken = [*_with_cents(digits, unit), *(f"{reading} {unit}" for reading in spoken)]
    spoken = list(dict.fromkeys(_inflect(reading, suffix) for reading in spoken))
    return [*spoken, spoken[0].replace("percent", "per cent")] if suffix == "%" else spoken


def is_number_word(word: str) -> bool:
    return word in (*_SMALL, *_TENS, *_SCALES.values())


def _with_cents(digits: str, unit: str) -> list[str]:
    if not (price := re.fullmatch(r"(\d{1,3}(?:,\d{3}){0,3}|\d{1,12})\.(\d\d)", digits)):
        return []
    whole, cents = _cardinal(value := int(price[1].replace(",", ""))), _cardinal(int(price[2]))
    unit, small = unit.rstrip("s") + "s" * (value != 1), "pence" if "pound" in unit else "cents"
    if not (value and int(price[2])):
        return [f"{whole} {unit}" if value else f"{cents} {small}"]
    return [
        f"{whole} {unit} and {cents} {small}",
        f"{whole} {_pair(price[2])}",
        f"{whole} {unit} {cents}",
    ]


def _decimal(digits: str, *, may_be_year: bool) -> list[str]:
    whole, _, fraction = digits.partition(".")
    if not fraction:
        return _whole(whole, may_be_year)
    units, afters = (
        _whole(whole, False)[0],
        [_one_by_one(fraction, zero) for zero in ("zero", "oh")],
    )
    spoken = [f"{units} point {after}" for after in afters]
    if units == "zero":
        spoken += [f"point {afters[0]}", f"nought point {afters[0]}"]
    elif int(fraction[0]) == 5 and len(fraction) == 1:
        spoken.append(f"{units} and a half")
    return [*spoken, f"{units} point {_pair(fraction)}"] if len(fraction) == 2 else spoken


def _whole(digits: str, may_be_year: bool) -> list[str]:
    spelt_out = [_one_by_one(digits, "oh"), _one_by_one(digits, "zero")]
    if len(digits) > _MOST_DIGITS or (int(digits[0]) == 0 and len(digits) > 1):
        return spelt_out
    value = int(digits)
    spoken = [_cardinal(value), _cardinal(value, "and ")]
    if value >= 100 and spoken[1].startswith("one "):
        spoken.append("a" + spoken[1].removeprefix("one"))
    if may_be_year and len(digits) in (3, 4) and value % 1000:
        in_pairs = f"{_cardinal(value // 100)} {_pair(digits[-2:])}"
        is_year = 1010 <= value < 2000 or 2010 <= value < 2100
        spoken.insert(0 if is_year else len(spoken), in_pairs)
    return spoken + spelt_out if value >= 100 else spoken


def _cardinal(value: int, conjunction: str = "") -> str:
    if value < 20:
        return _SMALL[value]
    if value < 100:
        return _TENS[value // 10 - 2] + (f" {_SMALL[value % 10]}" if value % 10 else "")
    scale = next(scale for scale in _SCALES if scale <= value)
    many, rest = divmod(value, scale)
    tail = f" {conjunction if rest < 100 else ''}{_cardinal(rest, conjunction)}" if rest else ""
    return f"{_cardinal(many, conjunction)} {_SCALES[scale]}{tail}"


def _pair(digits: str) -> str:
    """The second half of a year or a time."""
    value = int(digits)
    return "hundred" if value == 0 else f"oh {_SMALL[value]}" if value < 10 else _cardinal(value)


def _one_by_one(digits: str, zero: str) -> str:
    return " ".join(_SMALL[int(digit)] if int(digit) else zero for digit in digits)


def _inflect(reading: str, suffix: str) -> str:
    if suffix in ("", "%"):
        return f"{reading} percent" if suffix else reading
    *head, last = reading.split()
    stem = last[:-1] + "ie" if last.endswith("y") else last
    if suffix in ("s", "'s"):
        return " ".join([*head, stem + ("es" if last == "six" else "s")])
    return " ".join([*head, _ORDINALS.get(last, stem + "th")])
