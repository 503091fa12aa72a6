"""Typed and spoken searches through the Python surface."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import CORPUS, RATE, column, rows, save, saying, silence, speech, write_ctm

import stddb
from stddb import StddbError

EXAMPLE = CORPUS / "example.flac"  # "harvest"
COLUMNS = "query recording_id channel start_s end_s score decision rank method matched".split()


@pytest.mark.parametrize("term", ["lighthouse", "harvest", "Marrowick", "brass band"])
def test_typed_terms_are_found_by_the_phone_network(demo, term):
    assert set(column(demo.search(term, top_k=len(saying(term))))) == saying(term)


def test_hits_have_the_designed_columns_in_rank_order(demo):
    hits = demo.search("harvest", top_k=6).df()
    assert list(hits.columns) == COLUMNS
    assert list(hits["rank"]) == [1, 2, 3, 4, 5, 6]
    assert hits.score.is_monotonic_decreasing
    assert hits.score.between(0, 1).all()
    assert list(hits.decision) == [True] * 4 + [False] * 2
    assert hits.matched[0].startswith("HH AA R V")


def test_numbers_and_phones_find_speech(demo):
    assert column(demo.search("1965", top_k=1)) == ["town/bridge"]
    assert set(column(demo.search_phones("L AY1 T HH AW2 S", top_k=3))) == saying("lighthouse")


def test_a_term_that_was_never_said_gets_no_yes(demo):
    assert not any(column(demo.search(["photosynthesis", "umbrella"]), "decision"))


@pytest.mark.parametrize("method", ["auto", "dtw", "rails", "suffix"])
def test_a_spoken_example_is_found_in_other_voices(demo, method):
    hits = rows(demo.search_audio(EXAMPLE, method=method, top_k=3))
    assert len({hit["recording_id"] for hit in hits} & saying("harvest")) == 3
    assert {hit["method"] for hit in hits} == {method}


@pytest.mark.parametrize(
    "features", ["embedding", "phone_posteriors", "mfcc", "gaussian_posteriors"]
)
def test_each_subsystem_finds_a_cutting_where_it_was_cut(demo, tmp_path, features):
    cutting = save(tmp_path / "cut.wav", speech("town/bakery")[RATE : 2 * RATE])
    (hit,) = rows(demo.search_audio(cutting, method="dtw", features=features, top_k=1))
    assert hit["recording_id"] == "town/bakery"
    assert (hit["start_s"] + hit["end_s"]) / 2 == pytest.approx(1.5, abs=0.25)


def test_a_span_of_the_corpus_is_an_example(demo):
    (hit,) = rows(demo.search("lighthouse", top_k=1))
    alike = column(demo.search_like(hit["recording_id"], hit["start_s"], hit["end_s"], top_k=3))
    assert alike[0] == hit["recording_id"]
    assert set(alike) == saying("lighthouse")


def test_takes_are_combined_into_one_query(demo, tmp_path):
    hit = rows(demo.search("harvest", among="farm/barley", top_k=1))[0]
    second = speech("farm/barley")[round(hit["start_s"] * RATE) : round(hit["end_s"] * RATE)]
    hits = rows(demo.search_audio({"crop": [EXAMPLE, save(tmp_path / "b.wav", second)]}, top_k=4))
    assert {(hit["query"], hit["recording_id"]) for hit in hits} == {
        ("crop", n) for n in saying("harvest")
    }


@pytest.mark.parametrize("method", ["auto", "dtw", "rails", "suffix"])
def test_among_filters_before_the_cut(demo, method):
    hits = demo.search_audio(EXAMPLE, method=method, among=["town/festival", "sea/nets"], top_k=1)
    assert column(hits) == ["town/festival"]
    assert column(demo.search_audio(EXAMPLE, method=method, among=[])) == []


def test_where_and_relations_choose_recordings(demo):
    assert column(demo.search("harvest", where="topic = 'town'", top_k=1)) == ["town/festival"]
    chosen = demo.sql("SELECT recording_id FROM recordings WHERE voice = 'slt'")
    assert column(demo.search("harvest", among=chosen, top_k=1)) == ["farm/barley"]


def test_a_querys_hits_do_not_depend_on_what_else_is_asked(demo):
    alone = rows(demo.search_audio({"a": EXAMPLE}, method="dtw"))
    both = rows(demo.search_audio({"a": EXAMPLE, "b": CORPUS / "audio/sea/nets.ogg"}, method="dtw"))
    assert both[: len(alone)] == alone


def test_connections_search_at_once(demo, demo_file):
    def search(_):
        with stddb.connect(demo_file, read_only=True) as db:
            return rows(db.sql("FROM search('harvest')"))

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(search, range(3))) == [rows(demo.search("harvest"))] * 3


@pytest.mark.parametrize(
    ("search", "advice"),
    [
        (lambda db: db.search(" ?! "), "empty: type at least one letter"),
        (lambda db: db.search_phones("K QQ"), "unknown phone 'QQ': use AA AE"),
        (lambda db: db.search("a", method="rails"), "needs a spoken example"),
        (lambda db: db.search("a", method="magic"), "unknown method 'magic': use auto"),
        (lambda db: db.search("a", top_k=0), "top_k must be a whole number from 1"),
        (lambda db: db.search("a", topk=3), "unknown option 'topk'"),
        (lambda db: db.search("a", where="colour = 1"), "colour"),
        (lambda db: db.search("a", save="x"), "read-only"),
        (lambda db: db.search_audio("absent.wav"), "absent.wav: No such file"),
        (lambda db: db.search_audio([]), "at least one sound file"),
        (lambda db: db.search_audio(EXAMPLE, features="x"), "no 'x' features: use embedding"),
        (
            lambda db: db.search_audio(EXAMPLE, method="rails", permutations=9),
            "reindex --permutations 9",
        ),
        (lambda db: db.search_like("nope", 1, 2), "no recording 'nope'"),
        (lambda db: db.search_like("sea/nets", 2, 1), "must end after it starts"),
        (lambda db: db.search_like("sea/nets", 90, 91), "no speech was indexed there"),
    ],
)
def test_faulty_searches_say_what_to_do(demo, search, advice):
    with pytest.raises(StddbError, match=advice):
        search(demo)


def test_a_silent_example_says_what_to_do(demo, tmp_path):
    for samples in (
        silence(1),
        0.1 * np.sin(np.arange(RATE) / 5),
        speech("sea/nets")[RATE : RATE + 100],
    ):
        with pytest.raises(StddbError, match=r"q\.wav: the example is silent or too short"):
            demo.search_audio(save(tmp_path / "q.wav", samples))


def test_a_missing_layer_says_what_to_do(db, tmp_path):
    with pytest.raises(StddbError, match="no sound to search: index some with 'stddb add'"):
        db.search_audio(EXAMPLE)
    db.add(CORPUS / "audio/farm", model="none")
    with pytest.raises(StddbError, match=r"no phones or words to search: .*--words sphinx"):
        db.search("harvest")
    for method in ("auto", "dtw", "rails"):
        assert column(db.search_audio(EXAMPLE, method=method, top_k=1)) == ["supper"]


def test_a_whole_word_outranks_a_homophone_and_part_of_a_word(db, tmp_path):
    db.import_files(
        write_ctm(tmp_path / "t.ctm", a="wet sand tonight", b="a knight", c="day and night")
    )
    assert column(db.search("and", top_k=2), "matched") == ["and", "sand"]
    assert column(db.search("night", top_k=3), "matched") == ["night", "knight", "tonight"]
    (hit,) = rows(db.search("NIGHT", top_k=1))
    assert (hit["recording_id"], hit["start_s"], hit["end_s"], hit["decision"]) == (
        "c",
        0.8,
        1.2,
        True,
    )


def test_matches_cross_word_boundaries_but_not_recordings(db, tmp_path):
    db.import_files(
        write_ctm(tmp_path / "t.ctm", a="we met marrow", b="wick said", c="near marrow wick town")
    )
    hits = rows(db.search("Marrowick"))
    assert (hits[0]["recording_id"], hits[0]["matched"]) == ("c", "marrow wick")
    assert all(hit["start_s"] < hit["end_s"] for hit in hits)


def test_ties_break_by_recording_and_time(db, tmp_path):
    for name in "cab":
        db.import_files(write_ctm(tmp_path / "t.ctm", **{name: "river river"}))
    found = db.search("river").select("recording_id, start_s").fetchall()
    assert found == [(name, start) for name in "abc" for start in (0, 0.4)]


def test_importing_again_replaces_and_a_lexicon_respells(db, tmp_path):
    for text in ("old words", "we saw Featherstonehaugh"):
        db.import_files(write_ctm(tmp_path / "t.ctm", a=text))
    assert column(db.sql("FROM words ORDER BY start_s"), "word") == [
        "we",
        "saw",
        "Featherstonehaugh",
    ]
    assert not any(column(db.search_phones("F AE N SH AO"), "decision"))
    (tmp_path / "names.txt").write_text("Featherstonehaugh F AE N SH AO\n")
    db.reindex(lexicon=tmp_path / "names.txt")
    for hits in (db.search_phones("F AE N SH AO"), db.search("featherstonehaugh")):
        assert hits.filter("decision").select("matched").fetchall() == [("Featherstonehaugh",)]


def test_transcripts_and_the_network_are_searched_together(demo_copy, tmp_path):
    with stddb.connect(demo_copy) as db:
        before = rows(db.search("harvest", among="farm/rain", top_k=1))[0]
        ctm = tmp_path / "t.ctm"
        ctm.write_text(f"rain.ogg 1 {before['start_s']} 0.5 harvest\nlost 1 5 0.5 harvest\n")
        db.import_files(ctm)
        hits = {hit["recording_id"]: hit for hit in rows(db.search("harvest", top_k=5))}
        assert hits.keys() == saying("harvest") | {"lost"}
        assert hits["farm/rain"]["score"] > before["score"]
        assert hits["farm/rain"]["matched"] == "harvest"


def test_audio_joins_a_transcript_that_came_first(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "t.ctm", keeper="the old lighthouse"))
    db.add(CORPUS / "audio/sea/keeper.ogg")
    assert rows(db.sql("SELECT recording_id, channels FROM recordings")) == [
        {"recording_id": "keeper", "channels": 1}
    ]
    assert len(rows(db.sql("FROM words"))) == 3


def test_matched_is_the_phones_that_share_half_their_time_with_the_hit(demo):
    phones = rows(demo.sql("FROM phones ORDER BY start_s"))
    for hit in rows(demo.search(["harvest", "in the", "a"], top_k=60)):
        low, high = (round(1000 * hit[edge]) for edge in ("start_s", "end_s"))
        own = [
            (round(1000 * row["start_s"]), round(1000 * row["end_s"]), row["phone"])
            for row in phones
            if row["recording_id"] == hit["recording_id"]
        ]
        assert (hit["matched"] or "").split() == [
            phone
            for start, end, phone in own
            if 2 * (min(end, high) - max(start, low)) >= min(end - start, high - low)
        ]
