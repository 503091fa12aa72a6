"""One document that describes a collection: each recording, its key terms, and an index."""

import html
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stddb.audio.clock import Interval, clock
from stddb.contents.schemas import SOUND
from stddb.contents.telling_sentences import Telling
from stddb.errors import StddbError
from stddb.exporting.word_document import WordDocument
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import counted
from stddb.speakers.turns import tells_who

_MOST_TIMES = 6  # that are given for one term
_GUESSED = "*"
_UNCHECKED = "machine transcript"
_STYLE = (
    "body { max-width: 46rem; margin: 2rem auto; padding: 0 1rem; font: 1rem/1.45 Georgia, serif }"
)


class RecordingEntry(NamedTuple):
    recording_id: str
    duration_s: float
    metadata: dict[str, Any]
    speakers: list[str]
    redactions: list[Interval]
    sentences: list[Telling]
    terms: list[dict[str, Any]]  # rows of key_terms
    names: list[dict[str, Any]]  # likewise, and there may be more of these


def finding_aid_bytes(title: str, recordings: Sequence[RecordingEntry], out: Path) -> bytes:
    """Return the finding aid. The name of ``out`` says whether it is for Word or the web."""
    blocks = list(_blocks(title, recordings))
    if out.suffix.lower() in (".html", ".htm"):
        return _web_page(title, blocks).encode(errors="replace")
    if out.suffix.lower() == ".docx":
        return _word_document(blocks)
    raise StddbError(f"{out}: name a finding aid .html or .docx")


def _blocks(title: str, recordings: Sequence[RecordingEntry]) -> Iterator[tuple[str, str]]:
    """Yield each paragraph's text, after its HTML tag."""
    total_s = sum(recording.duration_s for recording in recordings)
    yield "h1", title
    yield "p", f"{counted(len(recordings), 'recording')}, lasting {_time(total_s)} in all."
    yield "p", (
        f"A program chose the quotations and the key terms. Terms marked {_GUESSED} were guessed "
        "from the sound where there is no transcript, so they may be misspelt, and said more often "
        "than is listed."
    )  # fmt: skip
    for recording in recordings:
        facts = {"Length": _time(recording.duration_s), **recording.metadata}
        facts["Speakers"] = ", ".join(recording.speakers)
        facts["Closed"] = ", ".join(f"{_time(a)} to {_time(b)}" for a, b in recording.redactions)
        yield "h2", recording.recording_id
        yield "p", "; ".join(f"{name}: {value}" for name, value in facts.items() if value)
        for telling in recording.sentences:
            yield "blockquote", _quotation(telling, has_names=tells_who(recording.speakers))
        for term in recording.terms:
            yield "li", f"{_written(term)} ({term['count']}): {_times(term)}"
    names = [(own.recording_id, term) for own in recordings for term in own.names]
    yield "h2", "Index of names" if names else "Index of terms"
    if not names:
        yield "p", "Names are told by their capitals in a transcript, and none was found."
    indexed = names or [(own.recording_id, term) for own in recordings for term in own.terms]
    by_term = grouped((term["term"].casefold(), (name, term)) for name, term in indexed)
    for _, same in sorted(by_term.items()):
        places = "; ".join(f"{name} at {_times(term)}" for name, term in same)
        yield "li", f"{_written(same[0][1])}: {places}"


def _quotation(telling: Telling, *, has_names: bool) -> str:
    part, sentence = telling
    title = f"{_time(part[0])} to {_time(part[1])}: " if part else ""
    speaker = sentence.speaker if has_names else None
    facts = speaker, _time(sentence.start_s), sentence.machine and _UNCHECKED
    return f"{title}“{sentence.text}” ({', '.join(filter(None, facts))})"


def _written(term: dict[str, Any]) -> str:
    return term["term"] + _GUESSED * (term["source"] == SOUND)


def _times(term: dict[str, Any]) -> str:
    more = len(term["times_s"]) - _MOST_TIMES
    return ", ".join(map(_time, term["times_s"][:_MOST_TIMES])) + f" and {more} more" * (more > 0)


def _time(seconds: float) -> str:
    return clock(int(seconds))[:-2]


def _web_page(title: str, blocks: list[tuple[str, str]]) -> str:
    body = "\n".join(
        f"<{tag} dir=auto>{html.escape(' '.join(text.split()))}</{tag}>" for tag, text in blocks
    )
    listed = re.sub(r"(<li .*</li>\n?)+", lambda items: f"<ul>\n{items[0]}</ul>\n", body)
    head = f'<meta charset="utf-8"><title>{html.escape(title)}</title><style>{_STYLE}</style>'
    return f'<!doctype html>\n<html lang="en">\n{head}\n{listed}'


def _word_document(blocks: list[tuple[str, str]]) -> bytes:
    styles = {"h1": "Title", "h2": "Heading 1", "blockquote": "Quote", "li": "List Bullet"}
    written = WordDocument()
    for tag, text in blocks:
        written.add(text, styles.get(tag))
    return written.serialised()
