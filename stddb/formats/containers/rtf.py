"""Rich Text Format."""

import re
from pathlib import Path

from stddb.errors import StddbError, first_line

_TOKEN = re.compile(r"\\([a-z]+)(-?\d+)? ?|\\'..|\\.|[{}]|[^\\{}]+", re.DOTALL | re.IGNORECASE)
_CHARACTERS = {"u", "tab", "emdash", "endash", "lquote", "rquote", "ldblquote", "rdblquote"}


def rtf_text(path: Path, data: bytes, unseen: list[str]) -> str:
    from striprtf.striprtf import rtf_to_text

    try:
        text = rtf_to_text(_shown(data.decode("latin-1"), unseen), errors="replace")
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise StddbError(f"{path}: damaged RTF ({first_line(error)})") from error
    # A character beyond the first 65,536 is written as two escapes.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").replace("|", "\t")


def _shown(source: str, unseen: list[str]) -> str:
    """Return it without hidden and deleted text, which striprtf would read."""
    kept, states = [], [frozenset[str]()]
    for token in _TOKEN.finditer(source):
        text, word, number = token[0], token[1], token[2]
        if text == "{":
            states.append(states[-1])
        elif text == "}":
            states = states[:-1] or states
        elif word in ("v", "deleted"):
            states[-1] = states[-1] - {word} if number == "0" else states[-1] | {word}
        elif word == "plain":
            states[-1] = frozenset()
        elif states[-1] and text != "\\*" and (word is None or word in _CHARACTERS):
            unseen += [text] * (text[0] != "\\")
            continue
        kept.append(text + " " * bool(word and text[-1] != " " and states[-1]))
    return "".join(kept)
