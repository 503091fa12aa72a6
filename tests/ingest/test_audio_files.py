"""Adding, changing and removing recordings in a real database."""

import os
import shutil

import numpy as np
import pytest
from conftest import CORPUS, RATE, column, rows, save, saying, sentences, silence, speech, write_ctm

import stddb
from stddb.audio import vad
from stddb.ingest import shard_writer
from stddb.layers.shard_rows import Layer


def ids(db):
    return column(db.sql("FROM recordings ORDER BY ALL"))


def best(db, term):
    return rows(db.search(term, top_k=1))[0]


def test_ids_are_paths_below_the_folder_and_metadata_is_joined(demo):
    assert {
        row["recording_id"]: row["text"] for row in rows(demo.sql("FROM recordings"))
    } == sentences()
    assert column(demo.sql("FROM index_status"), "layer") == ["sound", "phones", "phone_lattices"]


def test_a_second_run_does_only_what_changed(db, tmp_path):
    folder = tmp_path / "audio"
    first, second = (
        save(folder / "a.wav", speech("sea/keeper")),
        save(folder / "b.wav", speech("farm/supper")),
    )
    assert db.add(folder).indexed == ["a", "b"]
    db.import_files(write_ctm(tmp_path / "t.ctm", a="lighthouse", b="harvest"))
    os.utime(second, (1, 1))
    save(first, speech("town/bridge"))
    report = db.add(folder)
    assert (report.indexed, report.unchanged) == (["a"], ["b"])
    assert best(db, "nineteen sixty five")["recording_id"] == "a"
    assert not any(column(db.search("lighthouse"), "decision"))
    assert column(db.sql("FROM words"), "word") == ["harvest"]
    assert rows(db.sql("SELECT count(*) n FROM segments GROUP BY recording_id")) == [{"n": 1}] * 2


def test_moved_audio_is_recognised_and_never_needed_to_search(db, tmp_path):
    save(tmp_path / "old" / "a.wav", speech("sea/keeper"))
    db.add(tmp_path / "old")
    (tmp_path / "old").rename(tmp_path / "new")
    assert best(db, "lighthouse")["recording_id"] == "a"
    assert db.add(tmp_path / "new").unchanged == ["a"]
    assert column(db.sql("FROM recordings"), "path") == [str(tmp_path.resolve() / "new" / "a.wav")]


def test_a_clash_of_ids_gives_the_later_file_a_longer_one(db, tmp_path, caplog):
    save(tmp_path / "one" / "a.flac", speech("sea/keeper"))
    save(tmp_path / "one" / "a.wav", speech("sea/storm"))
    save(tmp_path / "two" / "a.wav", speech("sea/lamp"))
    for _ in range(2):
        db.add([tmp_path / "one", tmp_path / "two"], model="none")
        assert ids(db) == ["a", "a.wav", "two/a"]
    assert "added as 'two/a'" in caplog.text


def test_an_unreadable_file_does_not_stop_the_others(db, tmp_path):
    save(tmp_path / "audio" / "it's [good].wav", speech("sea/keeper"))
    save(tmp_path / "audio" / "quiet.wav", silence(1))
    (tmp_path / "audio" / "bad.wav").write_bytes(b"RIFF" + bytes(40))
    (tmp_path / "audio" / "._hidden.wav").write_bytes(b"junk")
    report = db.add([tmp_path / "audio", tmp_path / "absent"])
    assert ids(db) == ["it's [good]", "quiet"]
    assert [line.split(": ")[0] for line in report.failures] == [
        str(tmp_path / "absent"),
        str(tmp_path / "audio" / "bad.wav"),
    ]


def test_distinct_channels_are_searched_apart(db, tmp_path):
    left, right = speech("sea/keeper")[: 3 * RATE], speech("farm/supper")[: 3 * RATE]
    db.add(save(tmp_path / "call.wav", np.stack([left, right, -left], axis=1)))
    assert (best(db, "lighthouse")["channel"], best(db, "harvest")["channel"]) == (1, 2)
    assert column(db.sql("SELECT DISTINCT channel FROM segments ORDER BY 1"), "channel") == [1, 2]


def test_times_are_those_of_the_file(db, tmp_path):
    said = speech("sea/keeper")
    db.add(
        [save(tmp_path / "a.wav", said), save(tmp_path / "b.wav", np.append(silence(61.5), said))]
    )
    start = {row["recording_id"]: row["start_s"] for row in rows(db.search("lighthouse", top_k=2))}
    assert start["b"] - start["a"] == pytest.approx(61.5, abs=0.07)


def test_cutting_a_long_recording_leaves_no_seam(tmp_path, monkeypatch):
    path = save(
        tmp_path / "long.wav", np.concatenate([speech(name) for name in list(sentences())[:7]])
    )
    heard = {}
    for longest in (3000, 500):
        monkeypatch.setattr(vad, "LONGEST_SEGMENT", longest)
        with stddb.connect(tmp_path / f"{longest}.stddb") as db:
            db.add(path)
            heard[len(rows(db.sql("FROM segments")))] = set(db.sql("FROM phones").fetchall())
    (few, whole), (many, cut) = heard.items()
    assert many > few + 3
    assert len(whole & cut) > 0.98 * len(whole) > 150


@pytest.mark.slow
def test_small_adds_merge_and_search_like_one_large_add(demo, db, monkeypatch):
    monkeypatch.setitem(shard_writer.MOST_ROWS, Layer.SOUND, 900)
    monkeypatch.setitem(shard_writer.MOST_ROWS, Layer.PHONES, 300)
    monkeypatch.setitem(shard_writer.MOST_ROWS, Layer.PHONE_LATTICES, 1400)
    for topic in ("town", "sea", "farm"):
        for path in sorted((CORPUS / "audio" / topic).iterdir()):
            db.add(path)
    assert all(1 < shards < 9 for shards in column(db.sql("FROM index_status"), "shards"))
    example = CORPUS / "example.flac"
    for search in (
        lambda d: d.search("harvest", top_k=4),
        lambda d: d.search_audio(example, method="dtw", features="embedding", top_k=4),
    ):
        whole, parts = (
            [(row["recording_id"].split("/")[-1], row["start_s"]) for row in rows(search(d))]
            for d in (demo, db)
        )
        assert parts == whole


def test_removing_forgets_the_sound_and_keeps_the_users_own_rows(demo_copy):
    with stddb.connect(demo_copy) as db:
        db.search("lighthouse", top_k=3, save="before")
        frames = column(db.sql("FROM index_status"), "bytes")[0]
        with pytest.raises(stddb.StddbError, match=r"nothing was removed.*'nope'"):
            db.remove(["sea/lamp", "nope"])
        db.remove("sea/keeper")
        assert len(ids(db)) == len(sentences()) - 1
        assert set(column(db.search("lighthouse", top_k=2))) == saying("lighthouse") - {
            "sea/keeper"
        }
        assert column(db.sql("FROM index_status"), "bytes")[0] < frames
        assert "sea/keeper" in column(db.sql("FROM detections"))
        assert "sea/keeper" not in column(db.sql("FROM phones"))


def test_a_recording_deleted_in_sql_is_no_longer_found(demo_copy):
    with stddb.connect(demo_copy) as db:
        assert "sea/keeper" in column(db.search("lighthouse"))
        db.sql("DELETE FROM recordings WHERE recording_id = 'sea/keeper'")
        assert "sea/keeper" not in column(db.search("lighthouse"))
        assert "sea/keeper" not in column(
            db.search_audio(CORPUS / "example.flac", method="rails", top_k=999)
        )
        assert db.add(CORPUS / "audio").indexed == ["sea/keeper"]
        assert column(db.sql("FROM segments")).count("sea/keeper") == 1


def test_reindexing_keeps_the_hits_and_can_change_the_permutations(demo_copy):
    with stddb.connect(demo_copy) as db:
        before = rows(db.search("harvest"))
        db.reindex(permutations=12)
        assert rows(db.search("harvest")) == before
        hits = db.search_audio(CORPUS / "example.flac", method="rails", permutations=12, top_k=1)
        assert column(hits)[0] in saying("harvest")


def test_the_model_changes_only_by_reindexing_with_all_the_audio(db, tmp_path):
    path = save(tmp_path / "a.wav", speech("sea/keeper"))
    db.add(path, model="none")
    with pytest.raises(stddb.StddbError, match="another model"):
        db.add(path, model="english")
    shutil.move(path, tmp_path / "away")
    with pytest.raises(stddb.StddbError, match=r"a\.wav: a new model needs all the audio"):
        db.reindex(model="english")
    assert column(db.search_like("a", 0.6, 1.2, top_k=1)) == ["a"]
    shutil.move(tmp_path / "away", path)
    db.reindex(model="english")
    assert best(db, "lighthouse")["start_s"] == pytest.approx(0.6, abs=0.15)


def test_sphinx_words_can_be_added_later_and_only_once(db, tmp_path):
    path = save(tmp_path / "a.wav", speech("sea/keeper"))
    db.add(path, model="none")
    assert db.add(path, words="sphinx").indexed == ["a"]
    assert db.add(path, words="sphinx").unchanged == ["a"]
    assert best(db, "rocks")["matched"] == "rocks"
    assert len(rows(db.sql("FROM segments"))) == 1


def test_metadata_matches_file_names_widens_columns_and_keeps_clashing_ones(db, tmp_path, caplog):
    paths = [save(tmp_path / f"{name}.wav", silence(0.2 + n)) for n, name in enumerate("ab")]
    sheet = tmp_path / "sheet.csv"
    sheet.write_text('file,age,path,"x""; DROP TABLE terms; --"\nA.WAV,31,attic,1\nlost.wav,1,,\n')
    db.add(paths, metadata=sheet, model="none")
    assert "no recording for 1 row: 'lost.wav'" in caplog.text
    sheet.write_text("recording_id,Age\nb,40.5\n")
    db.add(paths, metadata=sheet)
    chosen = db.sql(
        'SELECT age, metadata_path, "x""; DROP TABLE terms; --" FROM recordings ORDER BY ALL'
    )
    assert chosen.fetchall() == [(31.0, "attic", 1), (40.5, None, None)]
    sheet.write_text("recording_id,age\nz,1\n")
    assert "no row matches" in db.add(paths, metadata=sheet).failures[0]
