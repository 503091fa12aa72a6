"""Counts without a cut, and a watch list that tells."""

import logging

import numpy as np
import pytest
from conftest import CORPUS, column, rows, save, saying, silence, speech, write_ctm

import stddb

TIMES = 170  # more than a search weighs unless it is asked for more


@pytest.fixture(scope="module")
def often(tmp_path_factory):
    folder, word = tmp_path_factory.mktemp("often"), speech("sea/keeper")[: 16_000 * 3 // 2]
    with stddb.connect(folder / "a.stddb") as db:
        db.add(save(folder / "a.wav", np.tile(np.append(word, silence(0.1)), TIMES)))
        db.add(CORPUS / "audio" / "farm")
        yield db


def test_min_score_gives_every_hit_unless_top_k_is_given_too(often, caplog):
    query = "SELECT count(*), sum(score) FROM search('lighthouse', min_score := 0.5)"
    # These are copies of one clip, so their errors cannot cancel: each must score 0.9.
    assert often.sql(query).fetchall() == [(TIMES, pytest.approx(TIMES, rel=0.1))]
    assert caplog.text == ""
    assert len(rows(often.search("lighthouse", min_score=0.5, top_k=7))) == 7
    assert min(column(often.search("barley", min_score=0.01, top_k=500), "score")) >= 0.01
    assert set(column(often.search_like("rain", 1.6, 2.1, min_score=0.2))) == {
        n.removeprefix("farm/") for n in saying("harvest") if "farm" in n
    }
    with pytest.raises(stddb.StddbError, match=r"at least 0\.001"):
        often.search("lighthouse", min_score=0)


def test_a_cut_that_hides_likely_hits_says_so(often, base, caplog):
    often.search("lighthouse")
    assert "top_k hides likely hits: at least 130 of 'lighthouse'" in caplog.text
    base.sql("FROM search('lighthouse', top_k := 1)").fetchall()
    assert f"about {len(saying('lighthouse')) - 1} of 'lighthouse'" in caplog.text
    caplog.clear()
    base.search("lighthouse")
    assert caplog.text == ""


def test_term_hits_is_not_cut_in_a_file_or_an_archive(tmp_path):
    for part in "ab":
        with stddb.connect(tmp_path / f"{part}.stddb") as db:
            db.import_files(write_ctm(tmp_path / "a.ctm", tape="river and " * 500))
            db.sql("INSERT INTO terms VALUES ('river')")
            assert len(rows(db.sql("FROM term_hits WHERE score > 0.5"))) == 500
    with stddb.connect(tmp_path, read_only=True) as archive:
        assert len(rows(archive.sql("FROM term_hits WHERE score > 0.5"))) == 1000


def test_new_material_is_searched_for_the_watched_terms(db, tmp_path, caplog, run):
    caplog.set_level(logging.INFO, "stddb")
    db.add(CORPUS / "audio" / "farm", model="base")
    db.sql("INSERT INTO terms VALUES ('lighthouse'), ('harvest'), ('Timbuktu')")
    assert db.add(CORPUS / "audio" / "sea").watched == {"lighthouse": 3}
    assert "the watched term 'lighthouse' has 3 likely hits, in " in caplog.text
    assert db.add(CORPUS / "audio" / "sea").watched == {}
    db.close()
    messages = run(
        "import", tmp_path / "new.stddb", write_ctm(tmp_path / "a.ctm", letter="from Timbuktu")
    )[2]
    assert "the watched term 'Timbuktu' has 1 likely hit, in 'letter'" in messages
