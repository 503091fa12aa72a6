"""One file among threads, programs and folders; and its cache."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import duckdb
import pytest
from conftest import CORPUS, column, rows, saying

import stddb
from stddb.ingest import shard_writer
from stddb.layers.shard_rows import Layer
from stddb.models.catalogue import BUNDLED_FOLDER
from stddb.store import cache, shard_arrays
from stddb.store.settings import read_settings


@pytest.fixture
def cached(demo_copy, tmp_path, monkeypatch):
    """The demo, made to use its cache though it is small."""
    monkeypatch.setattr(shard_arrays, "_SMALLEST_CACHED", 0)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "home")
    return demo_copy


def hits(path):
    with stddb.connect(path, read_only=True) as db:
        return rows(db.search("harvest")), rows(
            db.search_like("sea/keeper", 0.6, 1.2, method="rails")
        )


def copies(path):
    return sorted(Path(f"{path}.cache").glob("*.bin"))


def test_threads_search_and_write_at_once(demo_copy, monkeypatch):
    monkeypatch.setitem(shard_writer.MOST_ROWS, Layer.SOUND, 900)
    with stddb.connect(demo_copy) as db, ThreadPoolExecutor(5) as pool:

        def search(number):
            found = db.sql("FROM search('lighthouse')") if number % 2 else db.search("lighthouse")
            return set(column(found)[:3])

        writes = [
            pool.submit(db.reindex),
            pool.submit(db.remove, "farm/rain"),
            pool.submit(db.search, "ferry", save="may"),
        ]
        while not all(write.done() for write in writes):
            assert list(pool.map(search, range(6))) == [saying("lighthouse")] * 6
        assert [write.exception() for write in writes] == [None] * 3
        assert db.check() == []


def test_shards_that_are_replaced_while_the_cache_fills_are_no_damage(cached, monkeypatch):
    fill, writes = shard_arrays.ShardArrays.fill, []

    def fill_after_a_write(arrays, wanted):
        wanted = list(wanted)
        if not writes:
            writes.append(db.remove("farm/rain"))
        fill(arrays, wanted)

    monkeypatch.setattr(shard_arrays, "_WORTH_A_BAR", 0)
    monkeypatch.setattr(shard_arrays.ShardArrays, "fill", fill_after_a_write)
    with stddb.connect(cached) as db:
        assert set(column(db.search("lighthouse", top_k=3))) == saying("lighthouse")


@pytest.mark.parametrize(
    "read",
    [
        lambda db: db.sql("SELECT heard('sea/keeper', 0, 9)").fetchall()[0][0],
        lambda db: db.listen(db.sql("SELECT 'sea/keeper' recording_id, 0 start_s, 9 end_s")),
    ],
)
def test_words_are_read_though_their_shard_is_replaced_meanwhile(base_file, tmp_path, read):
    get, writes = shard_arrays.ShardArrays.get, []

    def get_after_a_write(*arguments):
        if not writes:
            writes.append(writer.submit(db.remove, "farm/rain"))
        writes[0].result()
        return get(*arguments)

    with (
        stddb.connect(shutil.copy(base_file, tmp_path)) as db,
        ThreadPoolExecutor(1) as writer,
        mock.patch.object(shard_arrays.ShardArrays, "get", get_after_a_write),
    ):
        found = read(db)
    assert writes
    assert "rocks" in (found if isinstance(found, str) else found._repr_html_())


def test_the_lock_outlasts_a_second_connection_and_a_shell_glob(demo_copy):
    with stddb.connect(demo_copy) as db:
        with stddb.connect(demo_copy) as second:
            second.remove("farm/rain")
        assert db.add([demo_copy, CORPUS / "example.flac"]).failures == []
        command = [sys.executable, "-m", "stddb", "remove", demo_copy, "example"]
        rival = subprocess.run(command, capture_output=True, text=True)
    assert rival.returncode == 1
    holder = "" if os.name == "nt" else f"(PID {os.getpid()})"  # Wine cannot tell
    assert f"{holder}; try again" in rival.stderr
    with stddb.connect(demo_copy) as db:
        assert {"example", "farm/rain"} & set(column(db.sql("FROM recordings"))) == {"example"}


def test_a_strangers_file_keeps_even_its_log(tmp_path):
    with duckdb.connect(path := tmp_path / "theirs.duckdb") as connection:
        connection.execute("PRAGMA disable_checkpoint_on_shutdown; CREATE VIEW v AS SELECT 1")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(stddb.StddbError, match="not one that stddb made"):
        stddb.connect(path)
    assert len(before) == 2
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["temp.stddb", "main.csv", "it's [a] 50% тест?.stddb"])
def test_a_database_may_have_any_name(demo_file, tmp_path, name):
    name = name.replace("?", "") if os.name == "nt" else name
    with stddb.connect(path := shutil.copy(demo_file, tmp_path / name)) as db:
        db.reindex(model="english")
    assert hits(path) == hits(demo_file)
    assert path.stat().st_size < 1.2 * demo_file.stat().st_size


def test_a_path_that_duckdb_cannot_open_is_explained(tmp_path):
    with pytest.raises(stddb.StddbError, match="only paths in UTF-8"):
        stddb.connect(tmp_path / "caf\udce9.stddb")


def test_the_cache_changes_no_hit_whatever_happens_to_it(demo_file, cached):
    expected = hits(cached)
    files, sound = copies(cached), [file.read_bytes() for file in copies(cached)]
    assert len(files) > 10
    for n, file in enumerate(files):
        status = file.stat()
        if n % 3:
            file.write_bytes(sound[n][::-1] if n % 3 == 1 else sound[n][:-1])
            if os.name != "nt":  # which keeps no other time of change
                os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
        else:
            file.unlink()
    assert hits(cached) == expected
    assert [file.read_bytes() for file in files] == sound
    shutil.rmtree(files[0].parent)
    assert hits(cached) == expected == hits(demo_file)


def test_a_stale_cache_is_never_used_and_removing_clears_it(cached, tmp_path):
    before, old = hits(cached), shutil.copy(cached, tmp_path / "old.stddb")
    with stddb.connect(cached) as db:
        db.remove(sorted(saying("harvest")))
    assert sum(file.stat().st_size for file in copies(cached)) < 20_000
    assert saying("harvest").isdisjoint(row["recording_id"] for row in hits(cached)[0])
    shutil.copy(old, cached)
    assert hits(cached) == before


def test_a_folder_that_cannot_be_written_uses_the_users_cache_or_none(demo, cached, tmp_path):
    expected = rows(demo.search("harvest"))
    Path(f"{cached}.cache").touch()  # blocks even a user who may write anywhere
    assert hits(cached)[0] == expected
    assert list((tmp_path / "home").rglob("*.bin"))
    shutil.rmtree(tmp_path / "home")
    (tmp_path / "home").touch()
    assert hits(cached)[0] == expected


def test_indexing_starts_no_telemetry_and_leaves_nothing_at_home(tmp_path):
    (home := tmp_path / "home").mkdir()
    kept = {name: value for name, value in os.environ.items() if name.startswith("PYTHON")}
    command = [
        sys.executable,
        "-m",
        "stddb",
        "add",
        tmp_path / "a",
        CORPUS / "example.flac",
        "--words",
        "none",
    ]
    subprocess.run([*command, "--model", "english"], env={**kept, "HOME": str(home)}, check=True)
    assert list(home.iterdir()) == []


def test_threads_read_the_stored_model_while_its_connection_is_busy(demo_file):
    expected = (BUNDLED_FOLDER / "model.onnx").read_bytes()
    with duckdb.connect(demo_file, read_only=True) as connection, ThreadPoolExecutor(4) as pool:
        model = read_settings(connection).front_end.model
        reads = [pool.submit(model.read, "model.onnx") for _ in range(12)]
        while not all(read.done() for read in reads):
            connection.execute("SELECT sum(range) FROM range(100_000)").fetchall()
        assert [read.result() == expected for read in reads] == [True] * 12
