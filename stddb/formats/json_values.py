"""JSON, or JSON Lines."""

import json
import re
from pathlib import Path
from typing import Any

from stddb.errors import StddbError, first_line

_VALUE = re.compile(r"\S")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


def parse_values(path: Path, text: str) -> list[Any]:
    values, decoder, position = [], json.JSONDecoder(), 0
    try:
        while start := _VALUE.search(text, position):
            value, position = decoder.raw_decode(text, start.start())
            values.append(value)
        if _SURROGATE.search(text):  # half of a pair is no character, and cannot be stored
            values = json.loads(json.dumps(values, ensure_ascii=False).encode(errors="replace"))
    except json.JSONDecodeError as error:
        raise StddbError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except (RecursionError, ValueError) as error:
        raise StddbError(f"{path}: not usable JSON ({first_line(error)})") from error
    return values


def objects(value: Any, place: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(member, dict) for member in value):
        raise StddbError(f"{place}: expected a list of objects")
    return value
