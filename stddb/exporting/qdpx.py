"""A REFI-QDA project, which NVivo, MAXQDA and ATLAS.ti import. Tags become its codes."""

import io
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from stddb.exporting.quotations import Kept, by_tag, tag_key
from stddb.exporting.transcripts import Document, machine_notice, paragraph_labels
from stddb.formats.xml import legal_text, xml_text
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import joined_words
from stddb.runtime.grouping import grouped
from stddb.transcripts.sentences import PROSE, regrouped
from stddb.version import VERSION

_NAMESPACE = "urn:QDA-XML:project:1.0"
_UNTAGGED = "Quotation"


class _PlainText(NamedTuple):
    """A transcript as plain text. Positions count its characters."""

    text: str
    words: list[tuple[Word, int, int]]
    paragraphs: list[tuple[float, int]]  # when and where each begins

    def positions(self, kept: Kept) -> tuple[int, int]:
        _, start_s, end_s, channel = kept.cited.span
        held = [
            (first, end)
            for word, first, end in self.words
            if word.channel == channel and word.is_in(start_s, end_s)
        ]
        if not held:
            position = next(
                (n for word, n, _ in self.words if word.start_s > start_s), len(self.text)
            )
            return position, position
        return min(held)[0], max(held)[1]


def project_bytes(title: str, documents: Sequence[Document], kept: Sequence[Kept]) -> bytes:
    """Return the .qdpx file. It links each recording's audio where that lies."""
    root = Element("Project", xmlns=_NAMESPACE, name=title, origin=f"stddb {VERSION}")
    codes = {}
    if kept:
        book = SubElement(SubElement(root, "CodeBook"), "Codes")
        for tag in by_tag(kept):
            codes[tag_key(tag)] = _added(book, "Code", name=tag or _UNTAGGED, isCodable="true")
    variables = {}
    if columns := list(dict.fromkeys(name for own in documents for name in own.metadata)):
        parent = SubElement(root, "Variables")
        variables = {n: _added(parent, "Variable", name=n, typeOfVariable="Text") for n in columns}
    sources = SubElement(root, "Sources")
    by_recording = grouped((own.quotation.recording_id, own) for own in kept)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as project:
        for document in documents:
            text = _text_of(document)
            file_name = f"{uuid.uuid4()}.txt"
            project.writestr(f"Sources/{file_name}", text.text)
            quoted = by_recording.get(document.recording_id, [])
            add = _add_audio_source if document.path else _add_text_source
            source = add(sources, document, text, f"internal://{file_name}", quoted, codes)
            for name, value in document.metadata.items():
                if value is not None:
                    described = SubElement(source, "VariableValue")
                    SubElement(described, "VariableRef", targetGUID=variables[name].attrib["guid"])
                    SubElement(described, "TextValue").text = str(value)
        project.writestr("project.qde", xml_text(root))
    return data.getvalue()


def _add_text_source(
    parent: Element,
    document: Document,
    text: _PlainText,
    address: str,
    quoted: Sequence[Kept],
    codes: Mapping[str, Element],
) -> Element:
    source = _added(parent, "TextSource", name=document.recording_id, plainTextPath=address)
    for kept in quoted:
        first, end = map(str, text.positions(kept))
        _code(
            _added(source, "PlainTextSelection", startPosition=first, endPosition=end), kept, codes
        )
    return source


def _add_audio_source(
    parent: Element,
    document: Document,
    text: _PlainText,
    address: str,
    quoted: Sequence[Kept],
    codes: Mapping[str, Element],
) -> Element:
    name = document.recording_id
    path = f"absolute://{Path(document.path or '').as_posix()}"
    source = _added(parent, "AudioSource", name=name, path=path, currentPath=path)
    transcript = _added(source, "Transcript", name=name, plainTextPath=address)
    ends = [tuple(zip(kept.cited.span[1:3], text.positions(kept), strict=True)) for kept in quoted]
    moments = {*text.paragraphs, (document.duration_s, len(text.text))}.union(*ends)
    points = {
        (time_s, n): _added(transcript, "SyncPoint", timeStamp=_ms(time_s), position=str(n))
        for time_s, n in sorted(moments, key=lambda moment: moment[::-1])
    }
    for kept, (start, end) in zip(quoted, ends, strict=True):
        if start[1] < end[1]:
            guids = (points[moment].attrib["guid"] for moment in (start, end))
            bounds = dict(zip(("fromSyncPoint", "toSyncPoint"), guids, strict=True))
            selection = _added(transcript, "TranscriptSelection", **bounds)
        else:  # it has no text
            selection = _added(source, "AudioSelection", begin=_ms(start[0]), end=_ms(end[0]))
        _code(selection, kept, codes)
    return source


def _code(selection: Element, kept: Kept, codes: Mapping[str, Element]) -> None:
    if kept.quotation.note:
        SubElement(selection, "Description").text = kept.quotation.note
    for key in dict.fromkeys(map(tag_key, kept.quotation.tags or [""])):
        SubElement(_added(selection, "Coding"), "CodeRef", targetGUID=codes[key].attrib["guid"])


def _text_of(document: Document) -> _PlainText:
    parts = regrouped(document.sentences, PROSE)
    lines = [f"{notice}\n" for notice in filter(None, [machine_notice(parts)])]
    length = sum(map(len, lines))
    words, paragraphs = [], []
    for part, label in zip(parts, paragraph_labels(document, parts), strict=True):
        paragraphs.append((part.start_s, length))
        line = label
        for word, _ in part.words:
            text = " ".join(word.text.split())
            line = joined_words([line, text])
            words.append((word, length + len(line) - len(text), length + len(line)))
        lines.append(f"{line}\n")
        length += len(lines[-1])
    return _PlainText(legal_text("".join(lines)), words, paragraphs)


def _added(parent: Element, tag: str, **attributes: str) -> Element:
    return SubElement(parent, tag, {"guid": str(uuid.uuid4()), **attributes})


def _ms(seconds: float) -> str:
    return str(round(1000 * seconds))
