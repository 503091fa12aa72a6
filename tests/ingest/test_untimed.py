"""Transcripts with no times, in the files that people write them in."""

import shutil
import zipfile
from html import escape

import numpy as np
import pytest
from conftest import RATE, rows, save, sentences, silence, speech

import stddb

NAMES = list(sentences())
TAPES = {"winter-1": NAMES[:6], "winter-2": NAMES[6:12], "other": NAMES[12:]}
PREFACE = "This interview was deposited with the county record office under the usual conditions."
NEVER_SAID = "Afterwards my grandmother emigrated to Argentina, where she taught chemistry " * 2


@pytest.fixture(scope="module")
def tapes(tmp_path_factory):
    """The database, and when each sentence starts and ends."""
    folder, spans = tmp_path_factory.mktemp("tapes"), {}
    for tape, names in TAPES.items():
        parts = [np.concatenate([speech(name), silence(0.3)]) for name in names]
        edges = np.cumsum([0, *map(len, parts)]) / RATE
        spans |= {name: (tape, edges[n], edges[n + 1]) for n, name in enumerate(names)}
        save(folder / f"{tape}.wav", np.concatenate(parts))
    with stddb.connect(folder / "tapes.stddb") as db:
        db.add(folder, model="base")
    return folder / "tapes.stddb", spans


@pytest.fixture
def archive(tapes, tmp_path):
    with stddb.connect(shutil.copy(tapes[0], tmp_path / "a.stddb")) as db:
        yield db


def docx(path, lines):
    note = '<w:r><w:rPr><w:vertAlign w:val="superscript"/></w:rPr><w:t>1</w:t></w:r>'
    struck = "<w:del><w:r><w:t>struck</w:t></w:r></w:del>"
    runs = (
        "".join(f"<w:r><w:t>{escape(part)}</w:t></w:r>" for part in (own[:9], own[9:]))
        for own in lines
    )
    body = "".join(f"<w:p>{own}{note}{struck}</w:p>" for own in runs)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("word/document.xml", f'<w:document xmlns:w="urn:w">{body}</w:document>')


def odt(path, lines):
    note = "<t:note><t:p>A footnote.</t:p></t:note>"
    body = "".join(f"<t:p>{escape(own).replace(' ', '<t:s/>', 1)}{note}</t:p>" for own in lines)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(
            "content.xml", f'<t:document-content xmlns:t="urn:t">{body}</t:document-content>'
        )


def pdf(path, lines):
    from matplotlib import rc_context
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    with rc_context({"pdf.use14corefonts": True}), PdfPages(path) as pages:
        for start in range(0, len(lines), 5):
            page = [
                "Rosa Winter, oral history",
                *lines[start : start + 5],
                f"Page {start // 5 + 1}",
            ]
            figure = Figure()
            for n, line in enumerate(page):
                figure.text(0, 0.9 - n / 10, line, size=5)
            pages.savefig(figure)


WRITERS = {
    "txt": lambda path, lines: path.write_text("\r\n\r\n".join(lines), encoding="utf-16"),
    "rtf": lambda path, lines: path.write_text(r"{\rtf1\ansi " + r"\par ".join(lines) + "}"),
    "docx": docx,
    "odt": odt,
    "pdf": pdf,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_tidied_and_incomplete_transcript_of_two_tapes(archive, tapes, tmp_path, kind, caplog):
    caplog.set_level("INFO")
    kept = [name for name in NAMES[:12] if name != NAMES[3]]
    lines = [f"{'WINTER' if n % 2 else 'Q'}: {sentences()[name]}" for n, name in enumerate(kept)]
    lines[1] += " [laughs] [00:00:07]"
    WRITERS[kind](
        path := tmp_path / f"winter.{kind}", [PREFACE, "1", *lines[:8], NEVER_SAID, *lines[8:]]
    )
    assert archive.import_files(path).indexed == ["winter-1", "winter-2"]
    words = rows(archive.sql("FROM words ORDER BY recording_id, start_s"))
    found = 0
    for n, name in enumerate(kept):
        tape, start_s, end_s = tapes[1][name]
        own = [w for w in words if w["recording_id"] == tape and start_s < w["end_s"] <= end_s]
        assert {word["word"] for word in own} <= set(sentences()[name].split())
        assert {word["speaker"] for word in own} == {"WINTER" if n % 2 else "Q"}
        found += len(own)
    assert len(words) == found >= 0.97 * sum(len(sentences()[name].split()) for name in kept)
    assert all(0.5 < word["confidence"] <= 1 for word in words)
    assert "not found in the sound: 20 words from 'Afterwards my" in caplog.text


def test_another_recordings_transcript_is_refused_by_name(archive, tmp_path):
    text = "\n".join(sentences()[name] for name in TAPES["winter-1"])
    (path := tmp_path / "other.txt").write_text(text)
    (failure,) = archive.import_files(path).failures
    assert "not what is said in 'other'" in failure
    assert (
        "'winter-2'" in archive.import_files(path, recording=["winter-1", "winter-2"]).failures[0]
    )
    assert rows(archive.sql("FROM words")) == []
    assert archive.import_files(path.rename(tmp_path / "Scan 7.txt")).indexed == ["winter-1"]


def test_a_folder_gives_only_the_documents_that_are_named_after_recordings(archive, tmp_path):
    (tmp_path / "README.txt").write_text(PREFACE)
    (tmp_path / "other.txt").write_text(sentences()[TAPES["other"][2]])
    report = archive.import_files(tmp_path)
    assert (report.indexed, report.failures) == (["other"], [])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"Just some words.", "no times, so 'stddb add' its recording first"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "an old Word"),
        (b"%PDF-1.4 nothing", "damaged or locked PDF"),
        (b"PK\x03\x04 nothing", "a damaged document"),
        (b"<!DOCTYPE html><p>Hello", "it has no times"),
        (b"<?xml version='1.0'?><TEI/>", "XML of a kind that stddb does not read, <TEI>"),
    ],
)
def test_a_file_that_cannot_be_read_is_told_what_it_seems_to_be(db, tmp_path, data, cause):
    (path := tmp_path / "a.txt").write_bytes(data)
    assert cause in db.import_files(path).failures[0]
