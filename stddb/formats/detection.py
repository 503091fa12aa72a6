"""Read any transcript or lattice, telling its format by its content."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from xml.etree.ElementTree import Element

from stddb.errors import StddbError
from stddb.formats import documents, json_values
from stddb.formats.annotations import LATEST_S, Cue, Said, Tier, span
from stddb.formats.containers import web_page
from stddb.formats.cue_text import spoken_cues
from stddb.formats.lattices import kaldi, slf
from stddb.formats.prose import TEXT_HEADERS, cues_of_rows, exported_texts, is_header
from stddb.formats.tables.delimited import parse_table
from stddb.formats.text import decode_text, read_unpacked
from stddb.formats.tiers import cues_of_tiers
from stddb.formats.transcript_files import names_of
from stddb.formats.transcripts import (
    asr_json,
    ass,
    audacity,
    chat,
    elan,
    exmaralda,
    flex,
    kaldi_data,
    lhotse,
    ohms,
    pangloss,
    rttm,
    stm,
    subtitles,
    textgrid,
    transcriber,
    ttml,
)
from stddb.formats.transcripts.ctm import parse_ctm
from stddb.formats.transcripts.timed_table import parse_timed_table
from stddb.formats.xml import local_name, parse_xml
from stddb.phonetics.timed_words import Hypothesis, Word
from stddb.runtime.grouping import grouped
from stddb.speakers.turns import composed

_FOREIGN = {
    rb"ooBinaryFile": "a binary Praat file; in Praat, choose 'Save as text file'",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "a picture; run OCR on it first",
    rb"RIFF|fLaC|OggS|ID3[\2-\4]|....ftyp|\x1aE\xdf\xa3": "sound or video; 'stddb add' takes those",
    rb"Scenarist_SCC|\d{3}STL\d\d": "broadcast captions (SCC or STL); convert them to SRT",
    rb"\{\d+\}\{\d+\}": "MicroDVD subtitles, timed in frames; convert them to SRT",
    rb"SQLite format|PAR1": "a database or a table of data, and no transcript",
}
_SPHINX_NATIVE = re.compile(r"^Nodes \d+ \(NODEID", re.MULTILINE)
# Prose may hold two numbers in a row too, but not with so few words on each side.
_CTM_ROW = re.compile(r"\s*(\S+\s+){2,9}([\d.,]+\s+){2}\S+(\s+\S+){0,3}\s*")
_HTK_LABELS = re.compile(r"\s*[\d.]+[ \t]+[\d.]+[ \t]+\S+.*\n\s*([\d.]+[ \t]+[\d.]+[ \t]|$)")
_PROSE_EXTENSIONS = frozenset(["", ".md", ".lab", *documents.EXTENSIONS])
_HEADER_WITHIN, _LONGEST_HEADER = 10, 30  # lines, and characters
_KALDI_ACOUSTIC_SCALE = 0.1
_HEAD = 1 << 20  # characters, within which a format shows itself
MOST_ARCS = 2_000_000  # in one file

_Text = TypeVar("_Text", Cue, Word)


@dataclass(frozen=True)
class ReadingOptions:
    """What files leave unsaid."""

    tiers: Sequence[str] = ()
    symbols: Path | None = None
    frame_s: float = 0.01
    acoustic_scale: float | None = None
    encoding: str | None = None
    offset_s: float = 0.0
    insists: bool = False  # on a transcript that does not seem to be of its recording

    def __post_init__(self) -> None:
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise StddbError(
                f"unknown encoding {self.encoding!r}: give one such as cp1250"
            ) from None
        if not abs(self.offset_s) <= LATEST_S:
            raise StddbError(f"offset_s must be within {LATEST_S} seconds, not {self.offset_s:g}")
        if not 0.001 <= self.frame_s <= 1:
            raise StddbError(f"frame_s must be from 0.001 to 1, not {self.frame_s:g}")
        if self.acoustic_scale is not None and not 0 < self.acoustic_scale <= 100:
            raise StddbError("acoustic_scale must be above 0, and at most 100")


def read_recognised(path: Path, options: ReadingOptions, text: str | None = None) -> list[Said]:
    """Read a file in whatever format it has.

    ``text`` is the file's ``transcript_text``, if that has been read already.
    """
    folder = path.parent if path.name in kaldi_data.FILES and path.exists() else path
    if kaldi_data.is_data_folder(folder):
        found = kaldi_data.read_data_folder(folder)
    else:
        found = _parse(path, text or transcript_text(path, options.encoding), options)
    found = [_tidied(path, said) for said in found]
    if not any(isinstance(p, Cue) or p.words or p.lattice for said in found for p in said.parts):
        raise StddbError(f"{path}: there is no text in it")
    return found


def transcript_text(path: Path, encoding: str | None = None) -> str:
    data = read_unpacked(path)
    if kaldi.BINARY_SIGNATURE.match(data):
        raise StddbError(
            f"{path}: a binary Kaldi archive; make it text with 'lattice-copy ark:IN ark,t:OUT'"
        )
    for signature, kind in _FOREIGN.items():
        if re.match(signature, data, re.DOTALL):
            raise StddbError(f"{path}: it seems to be {kind}")
    if documents.is_document(data):
        return documents.document_text(path, data) or " "
    return decode_text(path, data, encoding)


def _parse(path: Path, text: str, options: ReadingOptions) -> list[Said]:
    if not text.strip():
        raise StddbError(f"{path}: the file is empty")
    if web_page.SIGNATURE.match(text):
        return [_from_web_page(path, text, [])]
    if textgrid.SIGNATURE.match(text):
        return [_of_tiers(path, textgrid.parse_textgrid(path, text), [], options)]
    if re.match(
        r"\s*<(\?xml|!|ANNOTATION|[\w:-]+\s+[\w:]+=|(tt|Trans|ROOT|TEXT|WORDLIST|document|transcript)>)",
        text,
    ):
        return _from_xml(path, parse_xml(path, text), options)
    if re.match(r'\s*(\[\s*)?\{\s*["}]|\s*\[\s*\]', text):
        return _from_json(path, text)
    if ass.SIGNATURE.match(text):
        return [_beside(path, ass.parse_ass(path, text))]
    if chat.SIGNATURE.match(text):
        return [_partly_timed(path, *chat.parse_chat(path, text))]
    if subtitles.SIGNATURE.search(head := text[:_HEAD]):
        return [_beside(path, subtitles.parse_subtitles(path, text))]
    if audacity.SIGNATURE.match(text):
        return [_beside(path, audacity.parse_labels(path, text))]
    if rttm.SIGNATURE.search(head) and not _header(head):
        return rttm.parse_rttm(path, text)
    if lattices := _from_lattices(path, text, options):
        return lattices
    if path.suffix.lower() != ".ctm" and (tables := parse_timed_table(path, text)):
        return _from_table(path, tables, options)
    if path.suffix.lower() == ".lab" and _HTK_LABELS.match(text):
        return [_beside(path, audacity.parse_htk_labels(path, text))]
    is_delimited = (header := _header(head)) and (
        path.suffix.lower() == ".tsv" or "\t" not in header
    )
    if is_delimited and (table := parse_table(path, text, TEXT_HEADERS)):
        return [_untimed(path, [table.header, *(cells for _, cells in table.rows)], [])]
    if stm.is_stm(path, head):
        return stm.parse_stm(path, text)
    lines = [line for line in head.split("\n")[:200] if line.strip() and line[:2] != ";;"]
    rows = sum(bool(_CTM_ROW.fullmatch(line)) for line in lines)
    if path.suffix.lower() == ".ctm" or 2 * rows >= len(lines):
        words = parse_ctm(path, text)
        return [Said(name, Hypothesis.by_channel(said)) for name, said in words.items()]
    is_prose = path.suffix.lower() in _PROSE_EXTENSIONS or header
    if not (is_prose or documents.is_document(read_unpacked(path))):
        raise StddbError(
            f"{path}: it seems to be plain text or a table, with no times that stddb can read; "
            "if it is a transcript without times, name it .txt"
        )
    if exported := exported_texts([line for line in text.split("\n") if line.strip()]):
        found = {
            name: _untimed(path, [[line] for line in own], []) for name, own in exported.items()
        }
        return _named(found)
    return [_from_lines(path, text, [])]


def _from_table(path: Path, tables: dict[str, list[Tier]], options: ReadingOptions) -> list[Said]:
    found = {
        name: _beside(path, cues_of_tiers(str(path), tiers, options.tiers).cues)
        for name, tiers in tables.items()
    }
    if "" in found and len(found) > 1:
        raise StddbError(f"{path}: some of its rows name no recording")
    return [found[""]] if "" in found else _named(found)


def _named(found: dict[str, Said]) -> list[Said]:
    """Give each its recording's name. A file of one recording may also be named after that."""
    return [
        said._replace(name=name, media=[name, *(said.media if len(found) == 1 else ())])
        for name, said in found.items()
    ]


def _header(head: str) -> str:
    """Return the line that heads a table's columns, if there is one."""
    lines = head.lstrip().split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    for line in lines:
        row = [cell.strip('" ') for cell in re.split("[\t,;|]", line)]
        if is_header(row) and max(map(len, row)) <= _LONGEST_HEADER:
            return line
    return ""


def _from_lines(path: Path, text: str, media: list[str]) -> Said:
    return _untimed(path, [line.split("\t") for line in documents.body_lines(path, text)], media)


def _untimed(path: Path, rows: list[list[str]], media: list[str]) -> Said:
    return _beside(path, cues_of_rows(path, rows), media)._replace(is_timed=False)


def _from_web_page(path: Path, source: str, media: list[str]) -> Said:
    page = web_page.read_web_page(source)
    if not page.timed:
        return _from_lines(path, page.text, [*media, *page.media])
    cues = (Cue(*span(low / 1000, high / 1000, str(path)), text) for low, high, text in page.timed)
    return _beside(path, list(cues), page.media)


def _from_xml(path: Path, root: Element, options: ReadingOptions) -> list[Said]:
    match local_name(root):
        case "ANNOTATION_DOCUMENT":
            return [_of_tiers(path, *elan.parse_elan(path, root), options)]
        case "basic-transcription":
            return [_of_tiers(path, *exmaralda.parse_exmaralda(path, root), options)]
        case "tt":
            return [_beside(path, ttml.parse_ttml(path, root))]
        case "transcript" | "timedtext":
            return [_beside(path, ttml.parse_youtube_xml(path, root))]
        case "Trans":
            return [_beside(path, *transcriber.parse_transcriber(path, root))]
        case "ROOT":
            return [_partly_timed(path, *ohms.parse_ohms(path, root))]
        case "TEXT" | "WORDLIST":
            return [_partly_timed(path, *pangloss.parse_pangloss(path, root))]
        case "document" if texts := root.findall("interlinear-text"):
            return [_partly_timed(path, *flex.parse_flex(path, text)) for text in texts]
    raise StddbError(
        f"{path}: it seems to be XML of a kind that stddb does not read, <{local_name(root)[:40]}>"
    )


def _from_lattices(path: Path, text: str, options: ReadingOptions) -> list[Said]:
    """Return what a file of lattices says; nothing, if it holds none."""
    if _SPHINX_NATIVE.search(head := text[:_HEAD]):
        raise StddbError(f"{path}: a lattice in Sphinx's own format; write it with -outlatfmt htk")
    if slf.SIGNATURE.search(head):
        _check_lattice_size(path, text.count("J="))
        lattices = slf.parse_slf(str(path), text, options.acoustic_scale)
        named = grouped((name or "", Hypothesis.of(lattice)) for name, lattice in lattices)
        return [
            Said(name, parts) if name else _beside(path, parts) for name, parts in named.items()
        ]
    if kaldi.SIGNATURE.search(head):
        _check_lattice_size(path, text.count("\n"))
        return [Said(*pair) for pair in grouped(_kaldi_lattices(path, text, options)).items()]
    return []


def _tidied(path: Path, said: Said) -> Said:
    cues = spoken_cues(path, [part for part in said.parts if isinstance(part, Cue)])
    timed = [
        part._replace(words=list(map(_with_composed_speaker, part.words)))
        for part in said.parts
        if isinstance(part, Hypothesis)
    ]
    return said._replace(parts=[*timed, *map(_with_composed_speaker, cues)])


def _with_composed_speaker(text: _Text) -> _Text:
    return text._replace(speaker=composed(text.speaker)) if text.speaker else text


def _of_tiers(path: Path, tiers: list[Tier], media: list[str], options: ReadingOptions) -> Said:
    read = cues_of_tiers(str(path), tiers, options.tiers)
    return _beside(path, read.cues, media)._replace(tiers=read.kept)


def _partly_timed(path: Path, cues: list[Cue], media: list[str]) -> Said:
    """Give times to cues that lack them.

    A cue with no times lies between its neighbours. If none has any, they must be found.
    """
    if all(cue.is_untimed for cue in cues):
        return _beside(path, cues, media)._replace(is_timed=False)
    following_s = math.inf
    placed = list(cues)
    for n in reversed(range(len(cues))):
        if cues[n].is_untimed:
            placed[n] = cues[n]._replace(end_s=following_s)
        else:
            following_s = cues[n].start_s
    last_s = 0.0
    for n, cue in enumerate(cues):
        if cue.is_untimed:
            placed[n] = placed[n]._replace(start_s=min(last_s, placed[n].end_s))
        else:
            last_s = cue.end_s
    return _beside(path, placed, media)


def _check_lattice_size(path: Path, arcs: int) -> None:
    if arcs > MOST_ARCS:
        raise StddbError(f"{path}: it has over {MOST_ARCS:,} arcs; split it, or prune its lattices")


def _beside(path: Path, parts: Sequence[Hypothesis | Cue], media: Sequence[str] = ()) -> Said:
    names = names_of(path)
    return Said(Path(media[0]).stem if media else names[len(names) // 2], parts, [*media, *names])


def _from_json(path: Path, text: str) -> list[Said]:
    values = json_values.parse_values(path, text)
    members = [item for value in values for item in (value if isinstance(value, list) else [value])]
    items = json_values.objects(members, str(path))
    if items and lhotse.is_manifest(items[0]):
        return lhotse.parse_manifest(path, items)
    if len(items) == 1 and "media-time" in items[0] and isinstance(items[0].get("text"), str):
        media = items[0].get("media")  # it is oTranscribe's
        return [
            _from_web_page(
                path, items[0]["text"], [media] if isinstance(media, str) and media else []
            )
        ]
    return [_beside(path, asr_json.parse_asr_json(path, items))]


def _kaldi_lattices(
    path: Path, text: str, options: ReadingOptions
) -> Iterator[tuple[str, Hypothesis]]:
    """Yield Kaldi's lattices.

    ``words.txt`` and ``segments`` are used if they lie beside the file.
    """
    if options.symbols and not options.symbols.is_file():
        raise StddbError(f"{options.symbols}: no such file")
    table = kaldi_data.read_map(options.symbols or path.with_name("words.txt"))
    symbols = {number: word for word, (_, number) in table.items()}
    places = kaldi_data.read_segments(path.with_name("segments"))
    scale = options.acoustic_scale or _KALDI_ACOUSTIC_SCALE
    for key, lattice in kaldi.parse_lattices(str(path), text, symbols, options.frame_s, scale):
        name, start_s, _ = places.get(key, (key, 0.0, 0.0))
        yield name, Hypothesis.of(lattice.later_by(round(1000 * start_s)))
