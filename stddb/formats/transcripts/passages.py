"""Untimed transcripts for training: a table of ``recording_id`` and ``text``, or a CTM."""

from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.formats.tables.delimited import parse_table
from stddb.formats.tables.metadata import KEY_HEADERS
from stddb.formats.text import read_text
from stddb.formats.transcripts.ctm import read_ctm
from stddb.recognizers.words import Word

_TEXT_HEADERS = ("text", "transcript", "transcription", "sentence")
_LONGEST_PASSAGE_S = 20.0
_PAUSE_S = 1.0
_MARGIN_S = 0.5


class Passage(NamedTuple):
    """What is said in a recording, or between two times of it."""

    recording: str
    text: str
    speaker: str = ""
    channel: int | None = None
    start_s: float = 0.0
    end_s: float | None = None


def read_passages(path: Path) -> list[Passage]:
    table = parse_table(path, read_text(path), KEY_HEADERS)
    if table is None:
        try:
            timed = read_ctm(path)
        except StddbError as error:
            raise StddbError(f"{error} (or give a table with recording_id and text)") from error
        return [passage for name, words in timed.items() for passage in _from_words(name, words)]
    key, text = table.column(*KEY_HEADERS), table.column(*_TEXT_HEADERS)
    if key is None or text is None:
        raise StddbError(f"{path}: no column is headed 'text'; found {', '.join(table.header)}")
    speaker = table.column("speaker")
    passages: dict[str, Passage] = {}
    for _, cells in table.rows:  # several rows of one recording follow each other in it
        earlier = passages.get(cells[key], Passage("", "")).text
        who = "" if speaker is None else cells[speaker]
        passages[cells[key]] = Passage(cells[key], f"{earlier} {cells[text]}".strip(), who)
    return list(passages.values())


def _from_words(recording: str, words: list[Word]) -> list[Passage]:
    """The times only cut a long recording into passages; each is then aligned afresh."""
    groups: list[list[Word]] = []
    for word in sorted(words, key=lambda word: word[:3]):
        if (
            not groups
            or word.channel != groups[-1][-1].channel
            or word.start_s - groups[-1][-1].end_s > _PAUSE_S
            or word.end_s - groups[-1][0].start_s > _LONGEST_PASSAGE_S
        ):
            groups.append([])
        groups[-1].append(word)
    passages = []
    for n, group in enumerate(groups):
        channel, start, end = group[0].channel, group[0].start_s, group[-1].end_s
        before = [g[-1].end_s for g in groups[max(0, n - 1) : n] if g[0].channel == channel]
        after = [g[0].start_s for g in groups[n + 1 : n + 2] if g[0].channel == channel]
        span = max(0, start - _MARGIN_S, *before), min([end + _MARGIN_S, *after])
        passages.append(Passage(recording, " ".join(w.text for w in group), "", channel, *span))
    return passages
