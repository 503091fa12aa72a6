"""Quotations, their exports, and a copy of the sound that can be shared."""

import csv
import re
import zipfile
from xml.etree import ElementTree

import docx
import numpy as np
import openpyxl
import pytest
import soundfile
import xmlschema
from conftest import SHARED, column, rows, save, speech, write_ctm
from speakers.interviews import INTERVIEW, times

import stddb

STORM = times(INTERVIEW)[1:3]
SCHEMA = SHARED / "formats" / "refi_qda" / "Project-mrt2019.xsd"
QDA = "{urn:QDA-XML:project:1.0}"
NOTE = "=1+1 <b>&"


@pytest.fixture
def kept(transcribed_copy):
    with stddb.connect(transcribed_copy) as db:
        db.keep_quotation("interview", *STORM, ["Sea", "weather"], NOTE)
        db.sql("""
            INSERT INTO quotations (recording_id, start_s, end_s, tags)
            VALUES ('second', 0, 3, ['sea']);
            ALTER TABLE recordings ADD COLUMN year INTEGER DEFAULT 1974
        """)
        (hit,) = rows(db.search("boats", among="interview", top_k=1))
        db.correct("interview", hit["start_s"], hit["end_s"], "ships")
        yield db


def paragraphs(path):
    return [(own.style.name, own.text) for own in docx.Document(path).paragraphs]


def test_a_document_by_tag_has_the_corrected_words_and_their_citations(kept, tmp_path):
    kept.export_quotations(tmp_path / "all.docx")
    written = paragraphs(tmp_path / "all.docx")
    assert [text for style, text in written if style == "Heading 1"] == ["Sea", "weather"]
    quotes = [text for style, text in written if style == "Quote"]
    assert ["the ships turned" in text for text in quotes] == [True, False, True]
    ((citation,),) = kept.sql("SELECT cite('interview', ?, ?)", STORM).fetchall()
    assert citation == f"{written[2][1]} {written[3][1]}"
    assert "Recording interview (year: 1974), 0:00:0" in citation
    kept.export_quotations(tmp_path / "one.docx", tag="WEATHER")
    assert [style for style, _ in paragraphs(tmp_path / "one.docx")].count("Quote") == 1
    with pytest.raises(stddb.StddbError, match="no quotation has the tag 'farm'"):
        kept.export_quotations(tmp_path / "none.docx", tag="farm")
    with pytest.raises(stddb.StddbError, match="it exists"):
        kept.export_quotations(tmp_path / "all.docx")


def test_a_workbook_and_clips(kept, transcribed_copy, tmp_path, run):
    kept.close()
    assert run("export", transcribed_copy, tmp_path / "q.xlsx", "--quotations")[0] == 0
    header, first, _ = openpyxl.load_workbook(tmp_path / "q.xlsx").active.rows
    cells = {name.value: cell for name, cell in zip(header, first, strict=True)}
    assert [cells[name].value for name in ("tags", "note", "year")] == [
        "Sea; weather",
        NOTE,
        "1974",
    ]
    assert cells["note"].data_type == "s"
    flags = "--quotations", "--format", "clips", "--tag", "weather"
    assert run("export", transcribed_copy, tmp_path / "clips", *flags)[0] == 0
    (clip,) = (tmp_path / "clips").rglob("*.wav")
    assert soundfile.info(clip).duration == pytest.approx(STORM[1] - STORM[0], abs=0.6)
    with (tmp_path / "clips" / "manifest.csv").open(encoding="utf-8-sig", newline="") as file:
        assert "the ships turned" in next(csv.DictReader(file))["citation"]


def project(db, path):
    db.export_quotations(path)
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def test_a_projects_selections_hold_the_quoted_words(kept, tmp_path):
    files = project(kept, tmp_path / "p.qdpx")
    root = ElementTree.fromstring(files["project.qde"])
    codes = {code.get("guid"): code.get("name") for code in root.iter(f"{QDA}Code")}
    transcript = root.find(f".//{QDA}Transcript[@name='interview']")
    text = files[transcript.get("plainTextPath").replace("internal://", "Sources/")]
    selection = transcript.find(f"{QDA}TranscriptSelection")
    ends = (selection.get(name) for name in ("fromSyncPoint", "toSyncPoint"))
    start, end = (transcript.find(f"{QDA}SyncPoint[@guid='{guid}']") for guid in ends)
    quoted = text[int(start.get("position")) : int(end.get("position"))]
    assert quoted.startswith("When the storm came, the ships turned back toward the harbo")
    assert (len(quoted.split()), int(start.get("timeStamp"))) == (11, round(1000 * STORM[0]))
    tags = [codes[own.get("targetGUID")] for own in selection.iter(f"{QDA}CodeRef")]
    assert (tags, selection.findtext(f"{QDA}Description")) == (["Sea", "weather"], NOTE)


@pytest.mark.skipif(not SCHEMA.exists(), reason="needs REFI-QDA's schema")
def test_a_project_is_valid_and_links_no_sound_that_has_closed_spans(kept, tmp_path):
    kept.redact("second", 5, 6)
    text = project(kept, tmp_path / "p.qdpx")["project.qde"]
    xmlschema.validate(text, SCHEMA)
    assert ("interview.wav" in text, "second.wav" in text) == (True, False)


def test_a_quotation_is_a_persons_work(db, tmp_path):
    said = np.concatenate([speech(name) for name in INTERVIEW[:3]])
    db.add(save(tmp_path / "a.wav", said))
    db.keep_quotation("a", *STORM, "sea", "kept")
    db.add(save(tmp_path / "a.wav", said[32_000:]))
    (moved,) = rows(db.sql("FROM quotations"))
    assert (moved["start_s"], moved["note"]) == (pytest.approx(STORM[0] - 2, abs=0.05), "kept")


def test_a_run_is_closed_as_its_marks_say(transcribed_copy, run):
    with stddb.connect(transcribed_copy) as db:
        db.search("harvest", save="name")
        db.sql("""
            INSERT INTO judgments BY NAME
            SELECT query, recording_id, channel, start_s, end_s, false AS correct
            FROM detections WHERE recording_id = 'second' AND score > 0.5;
            INSERT INTO judgments (query, recording_id, channel, start_s, end_s, correct)
            VALUES ('harvest', 'second', 1, 0.5, 0.9, true)
        """)
    assert run("redact", transcribed_copy, "--run", "name", "--reason", "asked")[0] == 0
    with stddb.connect(transcribed_copy) as db:
        assert sorted(column(db.sql("FROM redactions"))) == ["interview", "monologue", "second"]
        assert column(db.sql("FROM sentences WHERE text LIKE '%harvest%'")) == ["second"]
        db.export_transcripts(text := transcribed_copy.with_name("a.txt"), "monologue")
    written = re.sub(r"\s+\[[\d:]+\]", "", text.read_text(encoding="utf-8"))  # less its times
    assert "year the [redacted] was" in written
    assert "harvest" not in written


def test_the_shared_sound_is_silent_where_it_is_closed_and_has_no_tags(db, tmp_path):
    voice = np.repeat(speech("sea/keeper"), 3)
    original = tmp_path / "a.flac"
    with soundfile.SoundFile(original, "w", 48_000, 2) as file:
        file.artist = "Xqzwkj"
        file.write(np.stack([voice, voice / 2], axis=1))
    db.add(original)
    db.import_files(write_ctm(tmp_path / "b.ctm", b="no sound"))
    db.redact("a", 1, 2)
    assert db.export_sound(tmp_path / "out").indexed == ["a"]
    copy, rate = soundfile.read(tmp_path / "out" / "a.flac", dtype="int16")
    expected = soundfile.read(original, dtype="int16")[0]
    expected[48_000:96_000] = 0
    assert (rate, np.flatnonzero((copy != expected).any(axis=1)).tolist()) == (48_000, [])
    assert b"Xqzwkj" not in (tmp_path / "out" / "a.flac").read_bytes()
    (failure,) = db.export_sound(tmp_path, overwrite=True).failures
    assert "original recording" in failure
