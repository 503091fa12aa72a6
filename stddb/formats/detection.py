"""Read any transcript or lattice, telling its format by its content."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats import json_values
from stddb.formats.annotations import Cue, Said, cues_of_tiers, grouped
from stddb.formats.lattices import kaldi, slf
from stddb.formats.text import decode_text, read_unpacked
from stddb.formats.transcripts import (
    audacity,
    elan,
    kaldi_data,
    lhotse,
    rttm,
    subtitles,
    textgrid,
    whisper_json,
)
from stddb.formats.transcripts.ctm import parse_ctm
from stddb.recognizers.words import Hypothesis

EXTENSIONS = frozenset(".ctm .eaf .json .lat .rttm .slf .srt .textgrid .vtt".split())
_ENDING = re.compile(r"(\.[a-z]{2,8})?(\.gz)?$", re.IGNORECASE)
_LANGUAGE = re.compile(r"\.[a-z]{2,3}([-_]\w{2,8})*$", re.IGNORECASE)  # as in talk.en-GB.vtt
_SPHINX_NATIVE = re.compile(r"^Nodes \d+ \(NODEID", re.MULTILINE)
_CTM_ROW = re.compile(r"\S[ \t]+\S+([ \t]+[\d.,]+){2}[ \t]+\S")
_KINDS = "CTM, RTTM, TextGrid, ELAN, SRT, WebVTT, Whisper, Audacity, lhotse, Kaldi, SLF"
_KALDI_ACOUSTIC_SCALE = 0.1
_HEAD = 1 << 20  # characters, within which a format shows itself
MOST_ARCS = 2_000_000  # in one file


@dataclass(frozen=True)
class ReadingOptions:
    """What files leave unsaid."""

    tiers: Sequence[str] = ()
    symbols: Path | None = None
    frame_s: float = 0.01
    acoustic_scale: float | None = None

    def __post_init__(self) -> None:
        if not 0.001 <= self.frame_s <= 1:
            raise StddbError(f"frame_s must be from 0.001 to 1, not {self.frame_s:g}")
        if self.acoustic_scale is not None and not 0 < self.acoustic_scale <= 100:
            raise StddbError("acoustic_scale must be above 0, and at most 100")


def transcripts_in(path: Path) -> list[Path]:
    """The path itself, unless it is a folder of transcripts."""
    if not path.is_dir() or kaldi_data.is_data_folder(path):
        return [path]
    files = [file for file in sorted(path.rglob("*")) if is_transcript(file) and file.is_file()]
    if not files:
        raise StddbError(
            f"{path}: no transcripts in it; name the files if their extensions are odd"
        )
    return files


def is_transcript(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz")
    return not name.startswith(".") and Path(name).suffix in EXTENSIONS


def read_recognised(path: Path, options: ReadingOptions, text: str | None = None) -> list[Said]:
    """``text`` is the file's ``transcript_text``, if that has been read already."""
    folder = path.parent if path.name in kaldi_data.FILES and path.exists() else path
    if kaldi_data.is_data_folder(folder):
        found = kaldi_data.read_data_folder(folder)
    else:
        found = _parse(path, text or transcript_text(path), options)
    if not any(isinstance(p, Hypothesis) or p.text.strip() for said in found for p in said.parts):
        raise StddbError(f"{path}: there is no text in it")
    return found


def transcript_text(path: Path) -> str:
    data = read_unpacked(path)
    if kaldi.BINARY_SIGNATURE.match(data):
        raise StddbError(
            f"{path}: a binary Kaldi archive; make it text with 'lattice-copy ark:IN ark,t:OUT'"
        )
    if data.startswith(b"ooBinaryFile"):
        raise StddbError(f"{path}: a binary Praat file; in Praat, choose 'Save as text file'")
    return decode_text(path, data)


def _parse(path: Path, text: str, options: ReadingOptions) -> list[Said]:
    if not text.strip():
        raise StddbError(f"{path}: the file is empty")
    if textgrid.SIGNATURE.match(text):
        return [
            _beside(
                path, cues_of_tiers(str(path), textgrid.parse_textgrid(path, text), options.tiers)
            )
        ]
    if text.lstrip().startswith("<") and re.match(r"\s*<(\?xml|!|ANNOTATION|[\w-]+\s+\w+=)", text):
        tiers, media = elan.parse_elan(path, text)
        return [_beside(path, cues_of_tiers(str(path), tiers, options.tiers), media)]
    if re.match(r'\s*(\[\s*)?\{\s*["}]|\s*\[\s*\]', text):
        return _from_json(path, text)
    if subtitles.SIGNATURE.search(head := text[:_HEAD]):
        return [_beside(path, subtitles.parse_subtitles(path, text))]
    if audacity.SIGNATURE.match(text):
        return [_beside(path, audacity.parse_labels(path, text))]
    if rttm.SIGNATURE.search(head):
        return rttm.parse_rttm(path, text)
    if _SPHINX_NATIVE.search(head):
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
    if path.suffix.lower() != ".ctm" and not _CTM_ROW.search(text):
        raise StddbError(f"{path}: not a timed transcript in a format that stddb reads ({_KINDS})")
    return [
        Said(name, Hypothesis.by_channel(words)) for name, words in parse_ctm(path, text).items()
    ]


def _check_lattice_size(path: Path, arcs: int) -> None:
    if arcs > MOST_ARCS:
        raise StddbError(f"{path}: it has over {MOST_ARCS:,} arcs; split it, or prune its lattices")


def _beside(path: Path, parts: Sequence[Hypothesis | Cue], media: Sequence[str] = ()) -> Said:
    """A file that names no recording is about the one that it lies beside, or is named after."""
    stem = _ENDING.sub("", path.name, count=1) or path.name
    stems = list(dict.fromkeys([stem, _LANGUAGE.sub("", stem) or stem]))
    beside = [str(path.resolve().parent / name) for name in stems]
    return Said(Path(media[0]).stem if media else stem, parts, [*media, *beside, *stems])


def _from_json(path: Path, text: str) -> list[Said]:
    values = json_values.parse_values(path, text)
    items = json_values.objects(values[0] if isinstance(values[0], list) else values, str(path))
    if items and lhotse.is_manifest(items[0]):
        return lhotse.parse_manifest(path, items)
    if items and whisper_json.KEYS & items[0].keys() and "start" not in items[0]:
        return [_beside(path, whisper_json.parse_whisper(path, items[0]))]
    if items and {"start", "text"} <= items[0].keys():
        return [_beside(path, whisper_json.parse_whisper(path, {"segments": items}))]
    raise StddbError(f"{path}: this JSON has neither Whisper's segments nor lhotse's supervisions")


def _kaldi_lattices(
    path: Path, text: str, options: ReadingOptions
) -> Iterator[tuple[str, Hypothesis]]:
    """``words.txt`` and ``segments`` are used if they lie beside the file."""
    if options.symbols and not options.symbols.is_file():
        raise StddbError(f"{options.symbols}: no such file")
    table = kaldi_data.read_map(options.symbols or path.with_name("words.txt"))
    symbols = {number: word for word, (_, number) in table.items()}
    places = kaldi_data.read_segments(path.with_name("segments"))
    scale = options.acoustic_scale or _KALDI_ACOUSTIC_SCALE
    for key, lattice in kaldi.parse_lattices(str(path), text, symbols, options.frame_s, scale):
        name, start_s, _ = places.get(key, (key, 0.0, 0.0))
        yield name, Hypothesis.of(lattice.later_by(round(1000 * start_s)))
