"""An archive does all that a file does."""

import shutil

import pytest
from conftest import CORPUS, column, rows, save, saying, speech, write_ctm

import stddb


@pytest.fixture
def archive(archive_copy):
    with stddb.connect(archive_copy) as db:
        yield db


def test_each_transcript_goes_to_the_file_of_its_recording(archive, tmp_path):
    ctm = write_ctm(tmp_path / "a.ctm", keeper="an old lighthouse", supper="a harvest supper")
    assert sorted(archive.import_files(ctm).indexed) == ["farm/supper", "sea/keeper"]
    assert archive.sql("SELECT database, text FROM sentences").fetchall() == [
        ("farm", "a harvest supper"),
        ("sea", "an old lighthouse"),
    ]
    (failure,) = archive.import_files(write_ctm(tmp_path / "b.ctm", nobody="hello")).failures
    assert "no recording is called 'nobody'" in failure
    assert archive.import_files(tmp_path / "b.ctm", recording="town:town/band").indexed
    (marks := tmp_path / "marks.csv").write_text(
        "query,recording_id,start_s,end_s,correct\na,sea:sea/lamp,1,2,true\na,farm/rain,1,2,false\n"
    )
    assert archive.import_files(marks).judgments == 2
    assert sorted(column(archive.sql("FROM judgments"), "database")) == ["farm", "sea"]


def test_a_run_is_saved_exported_and_scored(archive, tmp_path):
    hits = rows(archive.search(["harvest", "bridge"], top_k=6, save="may"))
    assert len({hit["database"] for hit in hits}) > 1
    archive.export(tmp_path / "may.parquet", run="may")
    assert rows(archive.sql(f"FROM '{tmp_path / 'may.parquet'}'")) == hits
    best = hits[0]
    (reference := tmp_path / "truth.ctm").write_text(
        f"{best['recording_id']} 1 {best['start_s']} 0.5 harvest\n"
    )
    assert rows(archive.evaluate("may", reference))[0]["map"] == 1
    assert column(archive.sql("FROM verdicts WHERE correct"), "database") == [best["database"]]


@pytest.mark.slow
def test_recordings_are_removed_and_the_rest_reindexed(archive):
    with pytest.raises(stddb.StddbError, match="nothing was removed"):
        archive.remove(["sea/keeper", "nobody"])
    archive.remove(["sea:sea/keeper", "farm/rain"])
    assert (len(archive.reindex().indexed), archive.check()) == (16, [])


@pytest.mark.slow
def test_discovery_takes_the_files_together(archive, demo, tmp_path):
    def places(db):
        found = rows(db.sql("FROM repeats(top_k := 8)"))
        return {(row["term_id"], row["recording_id"], round(row["start_s"])) for row in found}

    assert len(places(archive) & places(demo)) > 0.6 * len(places(demo)) > 4
    first = column(archive.sql("FROM repeats(top_k := 8) WHERE phones LIKE '%AA R V%'"), "database")
    assert set(first) == {name.split("/")[0] for name in saying("harvest")}
    archive.correct("sea/keeper", 0, 2, "Zanzibar and Zanzibar")
    terms = archive.key_terms(among="sea/keeper").select("database, lower(term)").fetchall()
    assert ("sea", "zanzibar") in terms
    archive.export_finding_aid(tmp_path / "aid.html")
    assert "sea:sea/keeper" in (tmp_path / "aid.html").read_text(encoding="utf-8")


def test_a_copy_is_left_out_whichever_file_has_the_first(archive, tmp_path, caplog):
    copy = shutil.copy(CORPUS / "audio" / "sea" / "keeper.ogg", tmp_path / "again.ogg")
    assert archive.add(copy).indexed == []
    assert "is a copy of 'sea/keeper'" in caplog.text


@pytest.mark.parametrize("is_added_first", [True, False])
def test_a_redaction_reaches_the_same_sound_in_another_file(archive, tmp_path, is_added_first):
    other = save(tmp_path / "other.flac", speech("sea/keeper")[4000:])
    steps = [
        lambda: archive.add(other),
        lambda: archive.redact("sea/keeper", 1.5, 2.4, "withdrawn"),
    ]
    for step in steps if is_added_first else steps[::-1]:
        step()
    closed = archive.sql("SELECT database, start_s, end_s, reason FROM redactions ORDER BY 1")
    assert closed.fetchall() == [
        ("part-0001", pytest.approx(1.25, abs=0.04), pytest.approx(2.15, abs=0.04), "withdrawn"),
        ("sea", 1.5, 2.4, "withdrawn"),
    ]
