"""Find the transcripts in a folder, and the recordings that they are named after."""

import re
from collections.abc import Callable
from pathlib import Path

from stddb.audio.unread_files import placeholder_for, tell_of_unread
from stddb.errors import StddbError
from stddb.formats import documents
from stddb.formats.transcripts import kaldi_data

EXTENSIONS = frozenset(
    ".ass .cha .ctm .dfxp .eaf .exb .flextext .json .json3 .lat .otr .rttm .sbv .slf .srt .ssa "
    ".stm .textgrid .trs .ttml .vtt".split()
)
# These are often something else, so one in a folder that cannot be read is only pointed out.
DOUBTFUL_EXTENSIONS = frozenset(".csv .doc .htm .html .lab .ods .xls .xlsx".split())
# In a folder, these are transcripts only if they are named after a recording.
OTHER_EXTENSIONS = documents.EXTENSIONS | DOUBTFUL_EXTENSIONS | {".md", ".tsv", ".xml"}
_TABLES = frozenset(".csv .ods .tsv .xls .xlsx".split())
_UNREADABLE = {
    ".gdoc": "it is only a link to Google Docs; download it as .docx",
    ".pages": "stddb does not read Pages; export it as .docx",
    ".wpd": "stddb does not read WordPerfect; save it as .docx",
    ".scc": "stddb does not read broadcast captions; convert them to SRT",
    ".stl": "stddb does not read broadcast captions; convert them to SRT",
    ".sub": "name it to import it, or convert it to SRT",
}
_ENDING = re.compile(r"(\.[a-z][a-z\d]{1,7})?(\.gz)?$", re.IGNORECASE)
_KIND = re.compile(
    r"[._ -]+(transcript(ion)?|words|captions?|subtitles?|cc|asr|auto)$", re.IGNORECASE
)
_LANGUAGE = re.compile(r"\.[a-z]{2,3}([-_]\w{2,8})*$", re.IGNORECASE)  # as in talk.en-GB.vtt


def transcripts_in(path: Path, is_known: Callable[[str], bool] = lambda name: False) -> list[Path]:
    """The path itself, unless it is a folder. ``is_known`` tells the names of recordings."""
    if not path.is_dir() or kaldi_data.is_data_folder(path):
        return [path]
    files, unread = [], {}
    for file in filter(Path.is_file, sorted(path.rglob("*"))):
        may_be, real = is_transcript(file, OTHER_EXTENSIONS), placeholder_for(file)
        if is_transcript(file) or (may_be and any(map(is_known, names_of(file)))):
            files.append(file)
        elif may_be and file.suffix.lower() not in _TABLES:
            unread[file] = "it is named after no recording; import it alone, with --recording"
        elif real and is_transcript(real, EXTENSIONS | OTHER_EXTENSIONS):
            unread[real] = "it is in iCloud; download it first"
        elif cause := _UNREADABLE.get(file.suffix.lower()):
            unread[file] = cause
    tell_of_unread(unread)
    if not files:
        raise StddbError(
            f"{path}: no transcripts in it; name the files if their extensions are odd"
        )
    return files


def is_transcript(path: Path, extensions: frozenset[str] = EXTENSIONS) -> bool:
    name = path.name.lower().removesuffix(".gz")
    return not name.startswith((".", "~$")) and Path(name).suffix in extensions


def names_of(path: Path) -> list[str]:
    """Of the recording that a file is about: the one that it lies beside, or is named after."""
    stems = [_ENDING.sub("", path.name, count=1) or path.name]
    for ending in (_KIND, _LANGUAGE, _KIND):
        stems.append(ending.sub("", stems[-1]) or stems[-1])
    stems = list(dict.fromkeys(stems))
    return [*(str(path.resolve().parent / name) for name in stems), *stems]
