"""Citing a span, and correcting its words."""

import pytest
from conftest import WHISPER, column, rows, write_ctm

import stddb
from stddb.engine import quoting
from stddb.errors import StddbError
from stddb.search.query import Span

DETAILS = "Recording sea/keeper (voice: rms; topic: sea; year: 2023; text: "


@pytest.fixture
def tapes(base_copy):
    with stddb.connect(base_copy) as db:
        yield db


def cited(db, start_s, end_s):
    return quoting.quotation(db._engine, Span("sea/keeper", start_s, end_s, 1), None).citation


def correct(db, start_s, end_s, text):
    quoting.correct(db._engine, Span("sea/keeper", start_s, end_s, 1), text)


def written(db):
    return " ".join(column(db.sql("FROM words ORDER BY start_s"), "word"))


def test_a_citation_has_the_words_of_its_span_and_never_a_guess(tapes, tmp_path):
    assert cited(tapes, 0.4, 1.2).startswith(f"[Not transcribed.] {DETAILS}")
    tapes.import_files(write_ctm(tmp_path / "a.ctm", keeper="The old lighthouse stands"))
    tapes.rename_speaker("sea/keeper", "Speaker 1", "Narrator")
    tapes.assign_speaker("sea/keeper", 0, 0.8, "Interviewer")
    citation = cited(tapes, 0.4, 1.2)
    assert citation.startswith(f"Interviewer: “old” Narrator: “lighthouse” {DETAILS}")
    assert citation.endswith("), 0:00:00.4–0:00:01.2.")
    assert "“lighthouse stands […]”" in cited(tapes, 0.8, 3.5)


def test_a_correction_is_searchable_survives_and_can_be_undone(tapes):
    tapes.transcribe("sea/keeper", whisper_model=WHISPER)
    before = written(tapes)
    assert cited(tapes, 0, 1.2).endswith("Machine transcript, not checked by ear.")
    correct(tapes, 0, 1.2, "The bold whitehouse")
    assert cited(tapes, 0, 1.2).startswith("“The bold whitehouse” Recording")
    assert "Machine" not in cited(tapes, 0, 1.2)
    assert column(tapes.search("whitehouse stands", method="words")) == ["sea/keeper"]
    tapes.transcribe("sea/keeper", whisper_model=WHISPER, language="en")
    tapes.reindex()
    assert written(tapes).startswith("The bold whitehouse stands")
    quoting.undo_correction(tapes._engine, "sea/keeper")
    assert (written(tapes), tapes.check()) == (before, [])
    assert rows(tapes.search("whitehouse", method="words")) == []
    with pytest.raises(StddbError, match="no correction to undo"):
        quoting.undo_correction(tapes._engine, "sea/keeper")


def test_words_that_are_typed_before_any_transcript_are_kept_by_whisper(tapes):
    correct(tapes, 0, 0.55, "Ye olde")
    tapes.transcribe("sea/keeper", whisper_model=WHISPER)
    assert written(tapes).split()[:4] == ["Ye", "olde", "lighthouse", "stands"]
    quoting.undo_correction(tapes._engine, "sea/keeper")
    assert (written(tapes).split()[0], tapes.check()) == ("lighthouse", [])


def test_importing_again_says_that_corrections_go(tapes, tmp_path, caplog):
    tapes.import_files(ctm := write_ctm(tmp_path / "a.ctm", keeper="The old lighthouse"))
    correct(tapes, 0.4, 0.8, "")
    assert written(tapes) == "The lighthouse"
    tapes.import_files(ctm)
    assert "1 correction of the earlier words went with them" in caplog.text


def test_a_word_at_the_edge_of_a_hit_is_shown_once(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "a.ctm", a="one two three"))
    hits = db.sql("SELECT 'a' AS recording_id, 0.7::DOUBLE AS start_s, 0.8::DOUBLE AS end_s")
    assert '"before": "one", "within": "two", "after": "three"' in db.listen(hits).page
