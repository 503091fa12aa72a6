"""Citing a span, and correcting its words."""

import pytest
from conftest import WHISPER, column, rows, write_ctm

import stddb
from stddb.errors import StddbError

DETAILS = "Recording sea/keeper (voice: rms; topic: sea; year: 2023; text: "


@pytest.fixture
def tapes(base_copy):
    with stddb.connect(base_copy) as db:
        yield db


def cited(db, start_s, end_s):
    return db.sql("SELECT cite('sea/keeper', ?, ?)", [start_s, end_s]).fetchall()[0][0]


def correct(db, start_s, end_s, text):
    db.correct("sea/keeper", start_s, end_s, text)


def written(db):
    return " ".join(column(db.sql("FROM sentences"), "text"))


def test_a_citation_has_the_words_of_its_span_and_never_a_guess(tapes, tmp_path):
    assert cited(tapes, 0.4, 1.2).startswith(f"[Not transcribed.] {DETAILS}")
    tapes.import_files(write_ctm(tmp_path / "a.ctm", keeper="The old lighthouse stands on the"))
    tapes.rename_speaker("sea/keeper", "Speaker 1", "Narrator")
    tapes.assign_speaker("sea/keeper", 0, 0.8, "Interviewer")
    citation = cited(tapes, 0.4, 2.4)
    assert citation.startswith(f"Interviewer: “old” Narrator: “lighthouse stands on the” {DETAILS}")
    assert citation.endswith("), 0:00:00.4–0:00:02.4.")
    assert "“lighthouse stands on the […]”" in cited(tapes, 0.4, 3.9)
    assert cited(tapes, 1.2, 1.6).startswith("Narrator: “lighthouse stands on the” ")


def test_a_correction_is_searchable_survives_and_can_be_undone(tapes):
    tapes.transcribe("sea/keeper", whisper_model=WHISPER)
    before = written(tapes)
    assert cited(tapes, 0, 1.2).endswith("Machine transcript, not checked by ear.")
    correct(tapes, 0, 1.2, "The bold whitehouse")
    assert cited(tapes, 0, 1.2).startswith("“The bold whitehouse stands on the")
    assert cited(tapes, 0, 1.2).endswith("Machine transcript, not checked by ear.")
    correct(tapes, 0, 4, "The bold whitehouse stands on the rocks north of Marrowick.")
    assert "Machine" not in cited(tapes, 0, 1.2)
    tapes.undo("sea/keeper")
    assert column(tapes.search("whitehouse stands", method="words")) == ["sea/keeper"]
    tapes.transcribe("sea/keeper", whisper_model=WHISPER, language="en")
    tapes.reindex()
    assert written(tapes).startswith("The bold whitehouse stands")
    tapes.undo("sea/keeper")
    assert (written(tapes), tapes.check()) == (before, [])
    assert rows(tapes.search("whitehouse", method="words")) == []
    with pytest.raises(StddbError, match="no edit to undo"):
        tapes.undo("sea/keeper")


def test_words_that_are_typed_before_any_transcript_are_kept_by_whisper(tapes):
    correct(tapes, 0, 0.55, "Ye olde")
    tapes.transcribe("sea/keeper", whisper_model=WHISPER)
    assert written(tapes).split()[:4] == ["Ye", "olde", "lighthouse", "stands"]
    tapes.undo("sea/keeper")
    assert (written(tapes).split()[:2], tapes.check()) == (["The", "old"], [])


def test_corrections_stay_over_a_first_import_and_a_second(tapes, tmp_path):
    correct(tapes, 0.4, 0.8, "bold")
    for text in ("The old lighthouse", "A cold lighthouse"):
        tapes.import_files(write_ctm(tmp_path / "a.ctm", keeper=text), recording="sea/keeper")
        assert written(tapes) == text.replace("cold", "bold").replace(" old", " bold")


def test_a_word_at_the_edge_of_a_hit_is_shown_once(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "a.ctm", a="one two three"))
    hits = db.sql("SELECT 'a' AS recording_id, 0.7::DOUBLE AS start_s, 0.8::DOUBLE AS end_s")
    assert '"before": "one", "within": "two", "after": "three"' in db.listen(hits).page
