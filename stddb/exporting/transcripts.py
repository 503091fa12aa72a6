"""Write transcripts for people and for other tools. A machine's text is always labelled so."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stddb.audio.clock import clock
from stddb.errors import StddbError
from stddb.exporting.results import distinct_paths
from stddb.exporting.tiers import without_overlaps
from stddb.exporting.transcript_tiers import timed_cue, transcript_tiers
from stddb.exporting.word_document import WordDocument
from stddb.formats import own_marks
from stddb.formats.annotations import Tier
from stddb.formats.transcripts.elan import elan_text
from stddb.formats.transcripts.subtitles import srt_text, vtt_text
from stddb.formats.transcripts.textgrid import textgrid_text
from stddb.runtime.atomic_write import refuse_existing, replacing
from stddb.runtime.progress import counted, log
from stddb.speakers.turns import tells_who
from stddb.transcripts.sentences import GAP, PROSE, REDACTED, SUBTITLE, Sentence, regrouped

EXTENSIONS = {
    "docx": ".docx",
    "txt": ".txt",
    "srt": ".srt",
    "vtt": ".vtt",
    "elan": ".eaf",
    "textgrid": ".TextGrid",
}
_HOLD_SEVERAL = "docx", "txt"
_LINE_WIDTH = 42


class Document(NamedTuple):
    """One recording's transcript."""

    recording_id: str
    path: str | None
    duration_s: float
    metadata: dict[str, Any]
    sentences: list[Sentence]
    tiers: Sequence[Tier] = ()  # that were imported

    def speaker_names(self, parts: Sequence[Sentence]) -> list[str | None]:
        """Return what to call each part's speaker. With no names, channels stand for them."""
        said = [sentence for sentence in self.sentences if sentence.source != GAP]
        has_names = tells_who(sentence.speaker for sentence in said)
        has_channels = len({sentence.channel for sentence in said}) > 1
        names = (
            (has_names and part.speaker)
            or (has_channels and own_marks.channel_label(part.channel))
            or None
            for part in parts
        )
        return [None if p.text == REDACTED else name for p, name in zip(parts, names, strict=True)]


def write_transcripts(
    documents: Sequence[Document], out: Path, kind: str | None, *, overwrite: bool
) -> list[str]:
    """Write one file if ``out`` names one, and else a file for each. Return the recordings' ids."""
    by_ending = {ending.lower(): name for name, ending in EXTENSIONS.items()}
    if (kind := kind or by_ending.get(out.suffix.lower())) not in EXTENSIONS:
        raise StddbError(f"{out}: choose a format for transcripts: {', '.join(EXTENSIONS)}")
    if out.suffix.lower() == EXTENSIONS[kind].lower() and not out.is_dir():
        if len(documents) > 1 and kind not in _HOLD_SEVERAL:
            raise StddbError(
                f"{out}: {kind} holds one recording, not {len(documents)}; name a folder"
            )
        files = {out: documents}
    else:
        paths = distinct_paths(out, [own.recording_id for own in documents], EXTENSIONS[kind])
        files = {paths[own.recording_id]: [own] for own in documents}
    refuse_existing(files, overwrite=overwrite)
    for path, held in files.items():
        with replacing(path) as file:
            file.write(transcript_bytes(held, kind, path.parent))
    log.info("wrote %s", counted(len(files), "file"))
    return [document.recording_id for document in documents]


def transcript_bytes(documents: Sequence[Document], kind: str, folder: Path) -> bytes:
    """Return the contents of a file that is to lie in that folder."""
    if kind == "docx":
        return _word_document(documents)
    if kind == "txt":
        text = "\n\n".join(line for document in documents for line in _plain_lines(document)) + "\n"
    elif kind in ("srt", "vtt"):
        text = _subtitles(documents[0], kind)
    else:
        text = _annotation(documents[0], kind, folder)
    return text.encode(errors="backslashreplace")


def machine_notice(parts: Sequence[Sentence]) -> str:
    if not (machines := " and ".join(sorted({p.machine for p in parts if p.machine}))):
        return ""
    if all(part.machine or part.text == REDACTED for part in parts):
        return f"Machine transcript by {machines}. Check it against the sound before you quote it."
    return f"The parts marked (machine) are by {machines}. Check them before you quote them."


def _details(document: Document) -> str:
    facts = (f"{name}: {value}" for name, value in document.metadata.items() if value is not None)
    facts = (" ".join(fact.split()) for fact in facts)
    return "; ".join([f"{own_marks.LENGTH}: {clock(document.duration_s)[:-2]}", *facts])


def paragraph_labels(document: Document, parts: Sequence[Sentence]) -> Iterator[str]:
    """Yield the time and speaker of each."""
    is_mixed = len({part.machine is None for part in parts if part.text != REDACTED}) > 1
    for part, name in zip(parts, document.speaker_names(parts), strict=True):
        mark = f" {own_marks.MACHINE}" * (is_mixed and part.machine is not None)
        speaker = f" {own_marks.as_label(name)}:" if name else ""
        yield f"[{clock(int(part.start_s))[:-2].zfill(8)}]{mark}{speaker}"


def _plain_lines(document: Document) -> list[str]:
    parts = regrouped(document.sentences, PROSE)
    heading = "\n".join(
        filter(None, [document.recording_id, _details(document), machine_notice(parts)])
    )
    labelled = zip(paragraph_labels(document, parts), parts, strict=True)
    return [heading, *(f"{label} {part.text}" for label, part in labelled)]


def _word_document(documents: Sequence[Document]) -> bytes:
    written = WordDocument()
    for n, document in enumerate(documents):
        parts = regrouped(document.sentences, PROSE)
        written.add(document.recording_id, "Heading 1", opens_page=n > 0)
        for note in filter(None, [_details(document), machine_notice(parts)]):
            written.add(note, is_italic=True)
        for part, label in zip(parts, paragraph_labels(document, parts), strict=True):
            written.add(part.text, label=label)
    return written.serialised()


def _subtitles(document: Document, kind: str) -> str:
    parts = sorted(regrouped(document.sentences, SUBTITLE), key=lambda part: part.start_s)
    cues = [
        timed_cue(
            p.start_s,
            p.end_s,
            textwrap.fill(p.text, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False),
            speaker,
        )
        for p, speaker in zip(parts, document.speaker_names(parts), strict=True)
    ]
    # SRT has no comments, so each stretch of a machine's text says so in its first cue.
    for n, part in enumerate(parts if kind == "srt" else ()):
        if part.machine and not (n and parts[n - 1].machine):
            cues[n] = cues[n]._replace(text=f"{own_marks.MACHINE_CUE}\n{cues[n].text}")
    return (
        srt_text(cues)
        if kind == "srt"
        else vtt_text(
            cues, machine_notice(parts).replace("marked (machine)", "that no person wrote")
        )
    )


def _annotation(document: Document, kind: str, folder: Path) -> str:
    speakers = document.speaker_names(document.sentences)
    tiers = without_overlaps(transcript_tiers(document.sentences, speakers, document.tiers))
    if kind == "elan":
        return elan_text(tiers, Path(document.path) if document.path else None, folder, "speech")
    return textgrid_text(
        tiers, max(round(document.duration_s, 3), *(t.cues[-1].end_s for t in tiers))
    )
