"""Transcripts for training: a table of ``recording_id`` and ``text``, or any that has times."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.formats.annotations import Cue, Said
from stddb.formats.detection import ReadingOptions, read_recognised
from stddb.formats.own_marks import with_all_words
from stddb.formats.tables.delimited import parse_table
from stddb.formats.tables.metadata import KEY_HEADERS
from stddb.formats.text import read_text
from stddb.formats.transcript_files import EXTENSIONS, transcripts_in
from stddb.phonetics.timed_words import Word

_TEXT_HEADERS = ("text", "transcript", "transcription", "sentence")
_LONGEST_PASSAGE_S = 20.0
_PAUSE_S = 1.0
_MARGIN_S = 0.5


class TrainingText(NamedTuple):
    """What is said in a recording, or between two times of it."""

    recording: str
    text: str
    speaker: str = ""
    channel: int | None = None
    start_s: float = 0.0
    end_s: float | None = None
    language: str = ""
    media: tuple[str, ...] = ()  # other names to know the recording by


def read_passages(
    path: Path, tiers: Sequence[str] = (), is_known: Callable[[str], bool] = lambda name: False
) -> list[TrainingText]:
    is_text = path.is_file() and path.suffix.lower() not in (
        *EXTENSIONS,
        ".gz",
        ".docx",
        ".odt",
        ".pdf",
    )
    table = parse_table(path, read_text(path), KEY_HEADERS) if is_text else None
    if table is None:
        try:
            options = ReadingOptions(tiers)
            found = [
                said
                for file in transcripts_in(path, is_known)
                for said in read_recognised(file, options)
            ]
        except StddbError as error:
            raise StddbError(f"{error} (or give a table with recording_id and text)") from error
        return [passage._replace(media=(*said.media,)) for said in found for passage in _cut(said)]
    key, text = table.column(*KEY_HEADERS), table.column(*_TEXT_HEADERS)
    if key is None or text is None:
        raise StddbError(f"{path}: no column is headed 'text'; found {', '.join(table.header)}")
    speaker, language = table.column("speaker"), table.column("language")
    passages: dict[str, TrainingText] = {}
    for _, cells in table.rows:  # several rows of one recording follow each other in it
        earlier = passages.get(cells[key], TrainingText("", "")).text
        who, code = ("" if column is None else cells[column] for column in (speaker, language))
        said = f"{earlier} {cells[text]}".strip()
        passages[cells[key]] = TrainingText(cells[key], said, who, language=code)
    return list(passages.values())


def _cut(said: Said) -> list[TrainingText]:
    """Cut cues into passages.

    A cue of several words is a passage. Single words are gathered into passages.
    """
    if not said.is_timed:
        return [
            TrainingText(
                said.name,
                " ".join(with_all_words(cue.text) for cue in said.parts if isinstance(cue, Cue)),
            )
        ]
    passages, words = [], []
    for part in said.parts:
        if not isinstance(part, Cue):
            words += part.words
        elif len((text := with_all_words(part.text)).split()) > 1 or math.isinf(part.end_s):
            end_s = None if math.isinf(part.end_s) else part.end_s
            channel = part.channel if part.channel > 1 else None
            passages.append(
                TrainingText(said.name, text, part.speaker or "", channel, part.start_s, end_s)
            )
        else:
            words.append(Word(part.channel, part.start_s, part.end_s, text))
    if len(passages) > len(words):  # they are sentences of one word, not a tier of words
        return passages + [
            passage for word in words for passage in _from_words(said.name, [word], 0)
        ]
    return passages + _from_words(said.name, words, _MARGIN_S)


def _from_words(recording: str, words: list[Word], margin_s: float) -> list[TrainingText]:
    """Gather timed words into passages.

    The times only cut a long recording into passages; each is then aligned afresh.
    """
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
        channel = group[0].channel
        start = group[0].start_s
        end = group[-1].end_s
        before = [g[-1].end_s for g in groups[max(0, n - 1) : n] if g[0].channel == channel]
        after = [g[0].start_s for g in groups[n + 1 : n + 2] if g[0].channel == channel]
        span = max(0, start - margin_s, *before), min([end + margin_s, *after])
        passages.append(
            TrainingText(recording, " ".join(w.text for w in group), "", channel, *span)
        )
    return passages
