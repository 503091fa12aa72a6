"""A real Dask scheduler and worker processes, on the loopback address."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from archive.archives import spoil
from conftest import CORPUS, WHISPER, rows
from distributed import Client, LocalCluster

import stddb
from stddb.cluster import workers
from stddb.ingest import audio_files

PACKAGE = Path(stddb.__file__).parent
TERMS = ["lighthouse", "harvest", "new bridge", "?!", "ferry", "Marrowick", "barley"]


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        yield client


@contextmanager
def worker(client, folder, home=PACKAGE.parent):
    count = len(client.nthreads())
    flags = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    command = [
        sys.executable,
        "-m",
        "distributed.cli.dask_worker",
        client.scheduler.address,
        *flags,
    ]
    environment = os.environ | {"PYTHONPATH": str(home)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as own:
        try:
            client.wait_for_workers(count + 1, timeout=60)
            yield own
        finally:
            own.kill()
    deadline = time.monotonic() + 30
    while len(client.nthreads()) > count and time.monotonic() < deadline:
        time.sleep(0.05)


@pytest.fixture(scope="module")
def address(client, tmp_path_factory):
    with worker(client, tmp_path_factory.mktemp("worker")):
        yield client.scheduler.address


def tables(db):
    names = "recordings", "segments", "phones", "lattice_arcs"
    return [db.sql(f"FROM {name} ORDER BY ALL").fetchall() for name in names]


def test_a_scheduler_with_no_workers(client, db, monkeypatch):
    monkeypatch.setattr(workers, "CONNECTING_S", 1)
    with pytest.raises(stddb.StddbError, match="no workers"):
        db.add(CORPUS / "audio", scheduler=client.scheduler.address)


def test_adding_equals_a_local_run_though_a_worker_is_killed(
    client, address, demo, db, tmp_path, monkeypatch
):
    monkeypatch.chdir(CORPUS)
    monkeypatch.setattr(audio_files, "MOST_UNSAVED_FRAMES", 1)
    save, saved = audio_files._save, []
    with worker(client, tmp_path) as doomed:

        def kill_and_save(*arguments):
            saved.append(doomed.kill())
            return save(*arguments)

        monkeypatch.setattr(audio_files, "_save", kill_and_save)
        report = db.add("audio", metadata="recordings.csv", scheduler=address)
    assert (len(report.indexed), report.failures) == (18, [])
    assert len(saved) >= 18
    assert tables(db) == tables(demo)
    assert rows(db.search("lighthouse")) == rows(demo.search("lighthouse"))
    assert rows(db.search_audio("example.flac")) == rows(demo.search_audio("example.flac"))


def test_workers_recognise_words_and_report_bad_files(address, db, tmp_path):
    (bad := tmp_path / "bad.wav").write_text("no sound")
    paths = [bad, CORPUS / "audio" / "sea" / "keeper.ogg"]
    report = db.add(paths, words="sphinx", model="none", scheduler=address)
    assert report.failures[0].startswith(f"{bad}: not a readable sound file")
    assert rows(db.search("rocks"))[0]["matched"] == "rocks"


@pytest.mark.slow
def test_a_list_of_terms_equals_a_local_run_though_a_worker_is_killed(
    run, client, address, demo_copy, tmp_path, monkeypatch
):
    (terms := tmp_path / "terms.txt").write_text("\n".join(TERMS))
    command = "search", demo_copy, "--terms", terms, "--where", "voice > ''", "--format", "csv"
    local, result = run(*command), workers.Workers._result
    with worker(client, tmp_path) as doomed:
        monkeypatch.setattr(workers.Workers, "_result", lambda *a: (result(*a), doomed.kill())[0])
        assert run(*command, "--scheduler", address, "--save", "may") == local
    assert local[0] == 1  # for the one bad term
    with stddb.connect(demo_copy) as db:
        assert len(rows(db.sql("FROM detections"))) == local[1].count("\n") - 1 > 50
        with pytest.raises(stddb.StddbError, match="read-only"):
            db.search(TERMS, scheduler=address)


@pytest.mark.slow
def test_workers_write_an_archive_as_a_local_run_does_though_one_is_killed(
    client, address, tmp_path, monkeypatch
):
    monkeypatch.chdir(CORPUS)
    options, result = {"metadata": "recordings.csv"}, workers.Workers._result
    with stddb.connect(f"{tmp_path}/here/") as here, stddb.connect(f"{tmp_path}/there/") as there:
        expected = here.add("audio", **options)
        with worker(client, tmp_path) as doomed:

            def kill_once_both_write(*arguments):
                deadline = time.monotonic() + 60
                while len(list((tmp_path / "there").glob("*.stddb"))) < 2:
                    assert time.monotonic() < deadline
                    time.sleep(0.01)
                doomed.kill()
                return result(*arguments)

            monkeypatch.setattr(workers.Workers, "_result", kill_once_both_write)
            report = there.add("audio", scheduler=address, **options)
        assert (sorted(report.indexed), report.failures) == (sorted(expected.indexed), [])
        assert tables(there) == tables(here)
        assert rows(there.search(TERMS[:3])) == rows(here.search(TERMS[:3]))


@pytest.mark.slow
def test_workers_keep_their_share_of_an_archive_open_and_one_may_be_killed(
    run, client, address, archive_copy, tmp_path, monkeypatch
):
    def held():
        processes = map(psutil.Process, client.run(os.getpid).values())
        paths = [[Path(file.path) for file in own.open_files()] for own in processes]
        return sorted([p.stem for p in own if p.parent == archive_copy] for own in paths)

    spoil(shutil.copy(archive_copy / "sea.stddb", archive_copy / "worn.stddb"))
    (terms := tmp_path / "terms.txt").write_text("\n".join(TERMS))
    queries = ["--terms", terms], ["--audio", CORPUS / "example.flac"], ["--like", "sea/lamp:1-2"]
    commands = [("search", archive_copy, *own, "--format", "csv") for own in queries]
    local, result = [run(*command) for command in commands], workers.Workers._result
    assert all(status == 1 and "worn.stddb" in messages for status, _, messages in local)
    with worker(client, tmp_path) as doomed:
        assert [run(*command, "--scheduler", address) for command in commands] == local
        assert all(held())
        assert {name for own in held() for name in own} == {"farm", "sea", "town"}
        monkeypatch.setattr(workers.Workers, "_result", lambda *a: (result(*a), doomed.kill())[0])
        assert run(*commands[0], "--scheduler", address) == local[0]


def test_a_worker_with_another_version_is_named(client, address, db, tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "other" / "stddb", ignore=shutil.ignore_patterns("__pyc*"))
    (tmp_path / "other" / "stddb" / "version.py").write_text('VERSION = "0.0.1"')
    with (
        worker(client, tmp_path, tmp_path / "other"),
        pytest.raises(stddb.StddbError, match=r"worker at tcp.*stddb 0\.0\.1.*same version"),
    ):
        db.add(CORPUS / "audio", scheduler=address)
    assert db.info()["model"] is None


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a path that differs by process")
def test_a_worker_that_cannot_reach_the_files_is_named(
    address, db, demo_copy, tmp_path, monkeypatch
):
    monkeypatch.chdir(CORPUS)
    with pytest.raises(stddb.StddbError, match=r"worker at tcp.*cannot read .*\.ogg.*same path"):
        db.add("/proc/self/cwd/audio", scheduler=address)
    assert db.info()["recordings"] == 0
    with stddb.connect(demo_copy, read_only=True) as shared:
        demo_copy.unlink()
        with pytest.raises(stddb.StddbError, match=r"worker at tcp.*cannot see .*copy\.stddb"):
            shared.search(TERMS, scheduler=address)


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}"])
def test_an_unreachable_scheduler_gets_one_line_and_leaves_no_file(
    run, tmp_path, monkeypatch, form
):
    monkeypatch.setattr(workers, "CONNECTING_S", 0.5)
    with ExitStack() as held:
        unused = held.enter_context(socket.socket())
        unused.bind(("127.0.0.1", 0))
        address = form.format(unused.getsockname()[1])
        status, _, messages = run("add", tmp_path / "a.stddb", CORPUS, "--scheduler", address)
    assert (status, messages.count("\n")) == (1, 1)
    assert messages.startswith(f"stddb: {address}: no Dask scheduler")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "how", [{"whisper_model": WHISPER, "language": "en"}, pytest.param({}, marks=pytest.mark.slow)]
)
def test_workers_transcribe_as_this_computer_would(address, demo_file, tmp_path, how):
    written = []
    for n, scheduler in enumerate((address, None)):
        with stddb.connect(shutil.copy(demo_file, tmp_path / f"{n}.stddb")) as db:
            options = how | {"scheduler": scheduler}
            assert len(db.transcribe(where="topic = 'sea'", **options).indexed) == 6
            written.append(rows(db.sql("FROM words ORDER BY ALL")))
    assert written[0] == written[1]
    assert "lighthouse" in [word["word"] for word in written[0]]
