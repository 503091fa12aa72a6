"""Tell which words of a typed term may be said letter by letter."""

import re
from collections.abc import Collection

from stddb.phonetics import cmudict
from stddb.phonetics.language_model import english_cost
from stddb.phonetics.words import split_words

_DOTTED = re.compile(r"(?<![\w.])(?:[A-Za-z]\.){1,5}[A-Za-z](?![A-Za-z])\.?")
_CAPITALS = re.compile(r"(?<![\w'’])([A-Z]{2,5})(['’]?s)?(?!\w)")
_RARE_NATS, _LONGEST_IN_LOWER_CASE = 11.0, 3


def with_acronyms(text: str) -> tuple[str, frozenset[str]]:
    """Return the text with each acronym as one word, and those words.

    They are those with dots or in capitals, and the very short ones that are no common word.
    """
    text = _DOTTED.sub(lambda found: found[0].replace(".", "").upper(), text)
    text = _CAPITALS.sub(lambda found: found[1] + "'s" * bool(found[2]), text)
    capitals = {"".join(split_words(found[0])) for found in _CAPITALS.finditer(text)}
    short = {
        w for w in split_words(text) if re.fullmatch(f"[a-z]{{2,{_LONGEST_IN_LOWER_CASE}}}", w)
    }
    rare = {word for word in short if cmudict.look_up(word) and english_cost(word) > _RARE_NATS}
    return text, frozenset(capitals | rare)


def letter_by_letter(reading: list[str], acronyms: Collection[str]) -> list[str]:
    """Return the reading as a transcript has it that writes them with dots or spaces."""
    return [
        part
        for word in reading
        for part in (word if word in acronyms and word.isalpha() else [word])
    ]


def has_true_acronym(text: str) -> bool:
    """Whether it has one in capitals that is no common word. Spelling is then no guide."""
    return any(english_cost(found[1].lower()) > _RARE_NATS for found in _CAPITALS.finditer(text))
