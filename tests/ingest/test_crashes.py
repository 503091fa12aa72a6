"""Kills, a full disk and a dying worker lose nothing. ``soak.py`` kills a hundred times."""

import os
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError
from unittest import mock

import pytest
import soak
from conftest import CORPUS, column, rows

from stddb.asr import sphinx
from stddb.ingest import shard_writer
from stddb.ingest.extraction import extract_locally

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="signals and limits are Linux's")


ALWAYS_KILLED = "format 3", "redact"


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    return soak.Soak(tmp_path_factory.mktemp("soak"))


@pytest.mark.parametrize(
    ("case", "how"),
    [
        *(pytest.param(case, "SIGINT", marks=pytest.mark.slow) for case in ("add", "reindex")),
        *(
            pytest.param(case, "SIGKILL", marks=() if case in ALWAYS_KILLED else pytest.mark.slow)
            for case in soak.COMMANDS
        ),
    ],
)
def test_a_killed_command_leaves_a_whole_file_and_can_be_run_again(trial, case, how):
    trial.kill(case, getattr(signal, how), random.Random(case + how).uniform(0.2, 0.7))


@pytest.mark.parametrize(("case", "room"), [("add", 50_000), ("new model", 3_000_000)])
@pytest.mark.slow
def test_a_full_disk_gets_one_line(trial, case, room):
    import resource

    path = trial.fresh(case)
    process = trial.victim(case, path)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
    _, messages = process.communicate(timeout=60)
    assert process.returncode == 1
    assert messages.splitlines()[-1].startswith(f"stddb: {path}: ")
    assert "File too large" in messages
    assert "Traceback" not in messages
    trial.verify(case, path)


def test_a_disk_that_fills_before_the_first_commit_leaves_nothing(tmp_path):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4_000_000, 4_000_000))

    command = [
        sys.executable,
        "-m",
        "stddb",
        "add",
        tmp_path / "a.stddb",
        CORPUS / "example.flac",
        "--words",
        "none",
    ]
    ended = subprocess.run(command, preexec_fn=limit_files, capture_output=True, text=True)
    assert (ended.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "File too large" in ended.stderr


def test_ctrl_c_within_a_query_ends_the_command_quietly(run, demo_copy):
    script = "SET threads = 1; SELECT max(hash(n)) FROM range(1e10::BIGINT) t(n)"
    # A suite that is run in the background starts out with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    (timer := threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))).start()
    try:
        assert run("sql", demo_copy, script)[0] == 130
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)


def test_what_was_heard_is_kept_however_the_hearing_ends(db, monkeypatch):
    def extract_one(settings, jobs, advance):
        yield from extract_locally(settings, jobs[:1], advance)
        raise CancelledError  # as when a scheduler is lost

    monkeypatch.setattr("stddb.ingest.audio_files.extract_locally", extract_one)
    with pytest.raises(CancelledError):
        db.add(CORPUS / "audio" / "farm")
    assert column(db.sql("FROM recordings")) == ["barley"]


def test_reindex_goes_on_from_where_it_stopped(trial):
    path, real, redone = trial.fresh("reindex"), shard_writer.redecode, []

    def redecode(connection, settings, sound):
        if len(redone) == most:
            raise KeyboardInterrupt
        redone.append({piece.recording_id for piece in sound})
        real(connection, settings, sound)

    with soak.conditions("", trial.folder), mock.patch.object(shard_writer, "redecode", redecode):
        most = 1
        assert soak.run_command("reindex", path, trial.folder) == 130
        most = None
        assert soak.run_command("reindex", path, trial.folder) == 0
    assert len(redone) > 1
    assert sum(map(len, redone)) == len(set().union(*redone)) == 6


def test_a_recogniser_that_dies_fails_its_files_and_they_can_be_added_again(db, monkeypatch):
    paths = [CORPUS / "example.flac", CORPUS / "audio" / "sea" / "keeper.ogg"]
    with monkeypatch.context() as patch:
        patch.setattr(sphinx, "process_cores", lambda: 2)
        patch.setattr(sphinx, "recognise", lambda *_: os._exit(9))
        report = db.add(paths, words="sphinx", model="none")
    assert [line.split(" (")[0] for line in report.failures] == [
        f"{path}: pocketsphinx failed" for path in paths
    ]
    assert (db.check(), rows(db.sql("FROM words"))) == ([], [])
    assert db.add(paths, words="sphinx").indexed == ["example", "keeper"]
    assert "rocks" in column(db.sql("FROM words"), "word")
