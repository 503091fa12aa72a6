"""Sound and text together: never below grep, taught by the collection, and names respelt."""

import shutil

import pytest
from conftest import SHARED, column, made_once, rows, saying, sentences, write_ctm

import stddb
from stddb.models import catalogue

SPEECH = SHARED / "speech"
MISSPELT = "Marrowak"
needs_real_speech = pytest.mark.skipif(not SPEECH.exists(), reason="it needs the speech sets")


def likely(db, term, **options):
    return rows(db.search(term, min_score=0.5, **options))


def text_of(db):
    return " ".join(column(db.sql("FROM sentences"), "text"))


@pytest.fixture(scope="module")
def misheard_file(tmp_path_factory, base_file):
    """The demo as Parakeet might write it, with one name misspelt throughout."""

    def make(path):
        with stddb.connect(shutil.copy(base_file, path)) as db:
            for name, text in sentences().items():
                path.with_suffix(".txt").write_text(text.replace("Marrowick", MISSPELT))
                db.import_files(path.with_suffix(".txt"), recording=name)
            db.sql(f"UPDATE words SET source = '{catalogue.PARAKEET_SOURCE}', confidence = 0.8")
            db.reindex()

    return made_once(tmp_path_factory, "misheard/misheard.stddb", make)


@pytest.fixture
def misheard(misheard_file, tmp_path):
    with stddb.connect(shutil.copy(misheard_file, tmp_path / "a.stddb")) as db:
        yield db


@pytest.mark.parametrize("is_large", [False, True])
def test_a_rarity_with_nearly_its_sounds_counts_for_a_name(misheard, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr("stddb.search.stages.transcripts._LARGE_S", 0)
    hits = likely(misheard, "Marrowick")
    assert {hit["recording_id"] for hit in hits} == saying("Marrowick")
    assert all(MISSPELT in hit["matched"] and hit["decision"] for hit in hits)


def test_a_common_word_that_was_written_counts_against_its_look_alike(misheard):
    assert {hit["recording_id"] for hit in likely(misheard, "sand")} == {"sea/sand"}


@pytest.mark.parametrize("rerank", [False, True])
def test_every_word_of_a_persons_transcript_is_a_likely_hit(base_copy, tmp_path, rerank):
    said = {"sea/nets": "aŋ kuma aŋ sira aŋ pɛnaŋ 45", "sea/lamp": "miller's aŋ yamaŋ tɔk"}
    with stddb.connect(base_copy) as db:
        db.import_files(write_ctm(tmp_path / "a.ctm", **said))
        for term, count in {"aŋ": 4, "*aŋ": 6, "forty five": 1, "45": 1, "miller's": 1}.items():
            hits = likely(db, term, among=list(said), rerank=rerank)
            assert (term, len(hits), all(hit["decision"] for hit in hits)) == (term, count, True)


def test_a_frequent_word_is_counted_by_its_text(misheard):
    said = sum(text.lower().split().count("the") for text in sentences().values())
    assert sum(column(misheard.search("the", min_score=0.01), "score")) == pytest.approx(
        said, rel=0.1
    )


def test_a_listed_name_is_respelt_listed_and_taken_back(misheard, run):
    misheard.sql("INSERT INTO terms VALUES ('Marrowick'), ('harvested'), ('flower')")
    before = text_of(misheard)
    assert misheard.respell() == before.count(MISSPELT) > 0
    assert text_of(misheard) == before.replace(MISSPELT, "Marrowick")
    listed = rows(misheard.sql("FROM respellings"))
    assert {(row["written"].strip(".,"), row["name"]) for row in listed} == {
        (MISSPELT, "Marrowick")
    }
    assert set(column(misheard.sql("FROM words"), "source")) == {"parakeet"}
    assert (misheard.undo_respelling(), text_of(misheard)) == (len(listed), before)
    assert misheard.check() == []


def test_a_star_matches_a_respelt_name_until_that_is_undone(misheard):
    def found(term):
        return {hit["recording_id"] for hit in likely(misheard, term)}

    misheard.sql("INSERT INTO terms VALUES ('Marrowick')")
    assert found("marrowi*") == set()
    misheard.respell()
    assert found("marrowi*") == found("*rrowick") == saying("Marrowick")
    assert found("north of marrowi*") == saying("north of Marrowick")
    misheard.undo_respelling()
    assert found("marrowi*") == set()


def test_a_correction_and_a_redaction_come_before_a_respelling(misheard):
    misheard.sql("INSERT INTO terms VALUES ('Marrowick')")
    count = misheard.respell()
    first, second, *_ = misheard.sql(
        "SELECT recording_id, start_s, end_s FROM respellings"
    ).fetchall()
    misheard.correct(*first, "Merrywick")
    misheard.redact(*second)
    assert (text_of(misheard).count("Marrowick"), misheard.check()) == (count - 2, [])
    assert "Merrywick" in text_of(misheard)


def test_names_come_from_a_column_of_the_metadata(misheard_file, tmp_path, run):
    path = shutil.copy(misheard_file, tmp_path / "a.stddb")
    run("sql", path, "ALTER TABLE recordings ADD place TEXT DEFAULT 'Old Marrowick; Timbuktu'")
    status, out, _ = run("respell", path, "--column", "place")
    assert (status, out.count("-> Marrowick")) == (0, len(saying("Marrowick")))
    status, _, message = run("respell", path, "--column", "town")
    assert (status, "has no column town" in message.replace("'", "")) == (1, True)


@needs_real_speech
@pytest.mark.slow
def test_half_a_transcript_teaches_the_other_half_in_any_order(tmp_path):
    files = sorted((SPEECH / "mboshi-dev" / "audio").iterdir())[:700]
    taught = {path.stem for path in files[::2]}
    others = {path.stem for path in files[1::2]}
    lines = (SPEECH / "mboshi-dev" / "words.ctm").read_text(encoding="utf-8").splitlines()
    words = [line.split() for line in lines]
    (tmp_path / "half.ctm").write_text(
        "\n".join(" ".join(own) for own in words if own[0] in taught), encoding="utf-8"
    )
    said = {(own[4], own[0]) for own in words if own[0] in others and len(own[4]) > 6}
    terms = sorted({term for term, _ in said})[:60]

    def found(db):
        return [
            (hit["query"], hit["recording_id"])
            for hit in rows(db.search(terms, among=others, top_k=1))
        ]

    with (
        stddb.connect(tmp_path / "a.stddb") as first,
        stddb.connect(tmp_path / "b.stddb") as second,
    ):
        first.add(files, model="base", speakers="none")
        for part in (files[350:], files[:350]):
            second.add(part, model="base", speakers="none")
        before = found(first)
        for db in (first, second):
            db.import_files(tmp_path / "half.ctm")
        assert found(first) == found(second)
        assert len(said & {*found(first)}) > len(said & {*before})
