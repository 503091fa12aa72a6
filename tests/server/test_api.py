"""The JSON API and its guards."""

import io
import json
import re
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import soundfile
from archive.archives import spoil
from conftest import CORPUS, WHISPER, column, save, saying, speech
from server.serving import serving

import stddb
from stddb.engine import sandbox

COLUMNS = "query recording_id channel start_s end_s score decision rank method matched".split()
HARVEST = min(saying("harvest"))
MARK = {"query": "harvest", "recording_id": HARVEST, "start_s": 1.0, "end_s": 1.5}


@pytest.fixture(scope="module")
def served_file(demo_file, tmp_path_factory):
    return shutil.copy(demo_file, tmp_path_factory.mktemp("served") / "served.stddb")


@pytest.fixture(scope="module")
def server(served_file):
    with serving(served_file) as server:
        yield server


def test_the_first_line_is_the_address(server):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", server.address)
    assert "/api/search" in server.ask("/openapi.json")[1]["paths"]


def test_search_gives_the_usual_rows(server):
    status, hits = server.ask("/api/search", term="harvest", top_k=len(saying("harvest")))
    assert (status, list(hits[0])) == (200, COLUMNS)
    assert {hit["recording_id"] for hit in hits} == saying("harvest")
    for narrowing in ({"where": f"recording_id = '{HARVEST}'"}, {"among": HARVEST}):
        _, hits = server.ask("/api/search", term="harvest", **narrowing)
        assert {hit["recording_id"] for hit in hits} == {HARVEST}


@pytest.mark.parametrize(
    ("given", "line"),
    [
        ({}, "give one of"),
        ({"term": "x", "top_k": "many"}, "top_k"),
        ({"term": "x", "top_k": -1}, "top_k"),
        ({"term": "x", "topk": 3}, "topk"),
        ({"term": "x", "method": "guess"}, "method"),
        ({"term": "x", "where": "colour = 1"}, "colour"),
        ({"example": "../secret.wav"}, "no longer kept"),
        ({"like": "nobody:1-2"}, "nobody"),
    ],
)
def test_bad_input_gets_one_line(server, given, line):
    status, answer = server.ask("/api/search", **given)
    assert status == 400
    assert line in answer["detail"]
    assert "\n" not in answer["detail"]


@pytest.mark.parametrize("path", ["/", "/static/main.js", "/openapi.json", "/api/info"])
@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Host": "archive.example"}, 403),
        ({"Origin": "http://archive.example"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_only_our_own_page_with_the_token_is_answered(server, path, headers, status):
    assert server.ask(path, headers=headers)[0] == status


def test_sql_reaches_no_file(server, tmp_path):
    (secret := tmp_path / "secret.csv").write_text("word\nswordfish\n")
    sound, out = save(tmp_path / "secret.wav", speech(HARVEST)), tmp_path / "out"
    assert server.ask("/api/sql", {"query": "SELECT count(*) n FROM search('a', top_k := 2)"}) == (
        200,
        [{"n": 2}],
    )
    for query in (
        f"FROM read_csv('{secret}')",
        f"FROM '{secret}'",
        f"FROM glob('{tmp_path}/*')",
        f"FROM search_audio('{sound}')",
        f"COPY recordings TO '{out}'",
        f"ATTACH '{out}'",
        "LOAD json",
        "SET enable_external_access = true",
        "SELECT 1; DELETE FROM recordings",
    ):
        status, answer = server.ask("/api/sql", {"query": query})
        assert status == 400, query
        assert "does not exist" not in answer["detail"]
    where = f"EXISTS (FROM read_csv('{secret}'))"
    assert server.ask("/api/search", term="harvest", where=where)[0] == 400
    assert not out.exists()


@pytest.mark.parametrize(
    "source",
    [
        "enable_logging()",
        "system.main.ENABLE_PROFILING()",
        "json_execute_serialized_sql(json_serialize_sql('SELECT 1'))",
        "query('FROM enable_logging()')",
        "read_blob('{own}')",
        "'{own}'",
        "demo.stddb",
        "(DESCRIBE FROM checkpoint())",
        "range(1) t WHERE EXISTS (WITH a AS (FROM enable_logging()) FROM a)",
    ],
)
def test_sql_takes_rows_only_from_tables_and_harmless_functions(demo, demo_file, source):
    query = f"FROM {source.format(own=demo_file)}"
    with pytest.raises(stddb.StddbError, match="here SQL"):
        sandbox.run_query(demo._engine, query)
    with pytest.raises(stddb.StddbError, match="here SQL"):
        sandbox.matching(demo._engine, f"EXISTS ({query})")


def test_sql_still_reads_the_catalogue_and_its_answer_is_capped(demo):
    for query in (
        "FROM main.recordings",
        "FROM information_schema.tables",
        "SHOW TABLES",
        "DESCRIBE recordings",
        "FROM pronounce('cat'), range(2)",
    ):
        assert len(sandbox.run_query(demo._engine, query)) > 1
    with pytest.raises(stddb.StddbError, match="over 50 MB"):
        sandbox.run_query(demo._engine, "SELECT repeat('x', 50000) FROM range(10000)")


def test_a_long_query_is_stopped(demo):
    endless = "SELECT sum(hash(range)) FROM range(1000000000000)"
    with mock.patch.object(sandbox, "LIMIT_S", 0.2), pytest.raises(stddb.StddbError, match="limit"):
        sandbox.run_query(demo._engine, endless)


def test_a_query_that_duckdb_cannot_interrupt_is_killed_and_the_next_is_answered(demo):
    with pytest.raises(stddb.StddbError, match="limit of 1,000 MB"):
        sandbox.run_query(demo._engine, "SELECT length(repeat('x', 1500000000))")
    assert sandbox.run_query(demo._engine, "SELECT 1 AS n").to_pylist() == [{"n": 1}]


def test_the_pages_sql_has_the_users_own_tables_and_macros(db):
    db.sql("""
        CREATE SCHEMA mine; CREATE TABLE mine.years AS SELECT 1974 AS year;
        CREATE MACRO later(year, step := 10) AS year + step
    """)
    query = "SELECT later(a.year) AS n FROM mine.years a, mine.years b"
    assert sandbox.run_query(db._engine, query).to_pylist() == [{"n": 1984}]


def test_uploads_are_sound_of_a_limited_size(server):
    assert server.ask("/api/examples", b"", {"Content-Length": str(1 << 30)})[0] == 413
    assert server.ask("/api/examples", b"#EXTM3U\nsecret.wav\n")[0] == 400
    assert server.ask("/api/examples", b"RIFF and no more")[0] == 400


def test_a_clip_is_the_recordings_own_sound(server):
    _, data = server.ask("/api/audio", recording_id=HARVEST, start_s=1, end_s=2)
    expected, rate = soundfile.read(CORPUS / "audio" / f"{HARVEST}.ogg")
    assert np.allclose(soundfile.read(io.BytesIO(data))[0], expected[rate : 2 * rate], atol=1e-3)
    assert server.ask("/api/audio", recording_id=__file__, start_s=1, end_s=2)[0] == 400


def test_every_format_is_exported(server):
    for kind in server.ask("/page/overview")[1]["formats"]:
        status, data = server.ask("/page/export", {"format": kind}, term="harvest", top_k=2)
        assert (status, len(data) > 20) == (200, True), kind


def test_terminals_and_many_users_share_the_file(server, served_file, tmp_path):
    assert server.ask("/api/search", term="harvest")[0] == 200
    with stddb.connect(served_file) as db:
        db.add(save(tmp_path / "later.wav", speech(HARVEST)))

    def use(user):
        marked, _ = server.ask("/api/judgments", MARK | {"query": f"user {user}", "correct": True})
        _, hits = server.ask("/api/search", term="harvest")
        return marked, "later" in {hit["recording_id"] for hit in hits}

    with ThreadPoolExecutor(8) as users:
        assert set(users.map(use, range(8))) == {(200, True)}


def test_a_kill_loses_no_mark_and_read_only_closes_the_disk(demo_copy):
    with serving(demo_copy) as server:
        assert server.ask("/page/folder")[0] == 200
        assert server.ask("/api/judgments", MARK | {"correct": False})[0] == 200
    with serving(demo_copy, "--read-only") as server:
        assert server.ask("/page/folder")[0] == 403
        assert server.ask("/page/add", {"audio": str(CORPUS)})[0] == 403
        assert server.ask("/api/judgments", MARK | {"correct": True})[0] == 403
    with stddb.connect(demo_copy) as db:
        assert column(db.sql("FROM judgments"), "correct") == [False]


def test_an_archive_is_served_read_only_and_says_when_it_is_partial(archive_copy):
    spoil(archive_copy / "town.stddb")
    with serving(archive_copy) as own:
        status, hits = own.ask("/api/search", term="lighthouse", filter="database=sea")
        assert (status, hits[0]["database"]) == (200, "sea")
        assert "town.stddb" in json.loads(own.headers["Stddb-Partial"])[0]
        cards = own.ask("/page/hits", term="harvest", where="voice > ''", among="farm/supper")[1]
        place = {"recording_id": cards["hits"][0]["recording_id"], "start_s": 0, "end_s": 2}
        assert (place["recording_id"], len(cards["failures"])) == ("farm:farm/supper", 1)
        assert own.ask("/api/audio", **place)[1].startswith(b"RIFF")
        for path in ("peaks", "paragraphs", "recording", "overview", "quotations"):
            assert own.ask(f"/page/{path}", **place, guessed_s=0)[0] == 200
        assert own.ask("/api/pronounce", term="ferry")[1][0]["phones"] == "F EH R IY"
        assert own.ask("/page/counts", {"by": "database"}, term="lighthouse")[1][0][0] == "sea"
        assert own.ask("/page/export", {"format": "clips"}, term="lighthouse")[0] == 200
        assert len(own.ask("/page/sql", {"query": "FROM segments LIMIT 3"})[1]["hits"]) == 3
        assert own.ask("/api/sql", {"query": f"FROM read_text('{__file__}')"})[0] == 400
        assert own.ask("/api/judgments", place | {"query": "a", "correct": True})[0] == 403
        with stddb.connect(archive_copy / "sea.stddb") as db:  # the server lets go of it
            db.remove("sea/lamp")
        assert own.ask("/api/info")[1]["recordings"] == 11


@pytest.mark.slow
def test_the_api_verifies_with_the_servers_own_model_alone(base_copy):
    with serving(base_copy, "--read-only", "--whisper-model", WHISPER) as own:
        status, hits = own.ask("/api/search", term="lighthouse", verify=True, top_k=1)
        assert (status, hits[0]["matched"].lower().strip(".,")) == (200, "lighthouse")
        assert own.ask("/api/search", term="a", verify=True, whisper_model="/tmp")[0] == 400
        refused = own.ask("/api/sql", {"query": "FROM search('a', verify := true)"})
        assert "cannot verify" in refused[1]["detail"]
        assert own.ask("/page/transcribe", {"whisper_model": WHISPER})[0] == 403


def test_find_and_the_header_of_hidden_hits(server):
    status, hits = server.ask("/api/find", query="lighthouse NOT grandmother", top_k=1)
    assert (status, hits[0]["query"]) == (200, "lighthouse NOT grandmother")
    assert server.headers["Stddb-Hidden"] == '{"lighthouse NOT grandmother": 1}'
    assert server.ask("/api/find", query="a AND") == (
        400,
        {"detail": "a term is missing, at character 6: a AND>>>", "code": "bad_input"},
    )


def test_pivot_reads_and_can_do_no_more(server):
    def status(query):
        return server.ask("/api/sql", {"query": query})[0]

    pivot = "PIVOT (SELECT 'é' AS k, 2 AS v) ON k, v > 1 USING sum(v) -- done"
    assert server.ask("/api/sql", {"query": pivot}) == (200, [{"é_true": 2}])
    assert status("FROM (PIVOT recordings ON topic) LIMIT 1") == 200
    assert status("CREATE TEMP TABLE t AS PIVOT recordings ON topic") == 400
    assert status("PIVOT enable_logging() ON Success") == 400
    assert status("PIVOT recordings ON (FROM enable_profiling())") == 400


def test_a_query_is_stopped_before_it_takes_all_the_memory(server):
    query = "SELECT len(list(repeat('x', 1000) || range)) FROM range(100000000)"
    assert "MB of memory" in server.ask("/api/sql", {"query": query})[1]["detail"]
    dates = "SELECT 'infinity'::DATE AS d, '-infinity'::TIMESTAMP AS t"
    assert server.ask("/api/sql", {"query": dates})[0] == 200


@pytest.mark.slow
def test_clients_that_never_pause_do_not_lock_a_writer_out(demo_copy):
    def search():
        while not done.is_set():
            statuses.add(
                own.ask("/api/sql", {"query": "SELECT sum(hash(range)) FROM range(99999999)"})[0]
            )

    done, statuses = threading.Event(), set()
    with serving(demo_copy, "--read-only") as own, ThreadPoolExecutor() as pool:
        clients = [pool.submit(search) for _ in range(3)]
        try:
            while not statuses:
                time.sleep(0.05)
            with stddb.connect(demo_copy) as db:
                assert db.add(CORPUS / "example.flac").indexed == ["example"]
        finally:
            done.set()
        assert [client.result() for client in clients] == [None] * 3
        assert own.ask("/api/info")[1]["recordings"] == 19
    assert statuses <= {200, 503}
