"""Every table and cache that holds times says what becomes of it."""

from fnmatch import fnmatch

import pytest
from conftest import WHISPER, column

import stddb
from stddb.engine import discovering
from stddb.store import shard_arrays
from stddb.store.caches import CACHES
from stddb.store.timed_tables import TIMED_TABLES

OF_RECORDINGS = """
    SELECT DISTINCT if(schema_name = 'main', '', schema_name || '.') || table_name AS name
    FROM duckdb_tables() JOIN duckdb_columns() USING (table_oid, schema_name, table_name)
    WHERE regexp_matches(column_name, '^(recording_id|(start|end|time)_m?s)$')
"""


def test_every_table_of_recordings_or_times_is_declared(db):
    assert set(column(db.sql(OF_RECORDINGS), "name")) == TIMED_TABLES.keys()


def test_every_kind_of_cached_file_is_declared_and_goes_with_its_recordings(base_copy, monkeypatch):
    monkeypatch.setattr(shard_arrays, "_SMALLEST_CACHED", 0)
    monkeypatch.setattr(discovering, "_LEAST_KEPT_S", 0)
    cache = base_copy.with_name("base.stddb.cache")
    with stddb.connect(base_copy) as db:
        db.search("harvest", verify=True, whisper_model=WHISPER)
        db.repeats(among="sea/keeper")
        files = [path.relative_to(cache).as_posix() for path in cache.rglob("*.*")]
        kinds = [[pattern for pattern in CACHES if fnmatch(name, pattern)] for name in files]
        assert {len(found) for found in kinds} == {1}
        assert len({found[0] for found in kinds}) == 3
        db.remove(column(db.sql("FROM recordings")))
    assert [path for path in cache.rglob("*.*") if path.stat().st_size < 1_000_000] == []


@pytest.mark.parametrize("change", ["redact", "remove"])
def test_a_cached_file_that_cannot_be_deleted_is_a_failure(demo_copy, run, monkeypatch, change):
    monkeypatch.setattr(shard_arrays, "_SMALLEST_CACHED", 0)
    assert run("search", demo_copy, "harvest")[0] == 0
    cached = set(demo_copy.parent.glob("*.cache/*.bin"))
    with monkeypatch.context() as mapped:
        unlink = type(demo_copy).unlink

        def refusing(path, **options):
            if path.suffix == ".bin":
                raise PermissionError(13, "it is mapped", str(path))
            unlink(path, **options)

        mapped.setattr(type(demo_copy), "unlink", refusing)
        status, _, said = run(change, demo_copy, "sea/keeper" + ":1-2" * (change == "redact"))
        assert (status, "still in its bytes or its cache" in said) == (1, True)
        assert run("check", demo_copy)[0] == 1
    assert run("check", demo_copy)[0] == 0
    assert sum(path.exists() for path in cached) < len(cached)
