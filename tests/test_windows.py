"""Windows' rules for files and text. Linux and Wine forgive them, so they are imposed here."""

import os
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import numpy as np
import psutil
import pytest
from conftest import column, save, sentences, speech, write_ctm

import stddb
from stddb.engine.lease import lease_of
from stddb.store import shard_arrays

RESERVED = {"con", "aux", "nul", "prn", "com1", "lpt1"}


def held_files():
    process = psutil.Process()
    return {own.path for own in (*process.open_files(), *process.memory_maps())}


@pytest.fixture
def windows_rules(monkeypatch):
    """No file that is open or mapped can be replaced or deleted, and no link can be made."""
    refused = []

    def guarded(act):
        def call(*paths, **options):
            real = {os.path.realpath(path) for path in paths}
            if not options.get("dir_fd") and real & held_files():
                refused.append(paths[-1])
                raise PermissionError(13, "it is being used by another process", str(paths[-1]))
            return act(*paths, **options)

        return call

    if sys.platform == "linux":
        for name in ("replace", "rename", "unlink", "remove"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.delattr(os, "symlink")
    return refused


def test_a_collections_whole_life(windows_rules, tmp_path, monkeypatch):
    monkeypatch.setattr(shard_arrays, "_SMALLEST_CACHED", 0)  # so that the index is mapped
    path = tmp_path / "é архив.stddb"
    long = np.concatenate([speech(name) for name in sentences()])
    tapes = [save(tmp_path / "long.wav", long), save(tmp_path / "kept.wav", speech("sea/nets"))]
    with stddb.connect(path) as db:
        db.add(tapes)
        db.import_files(write_ctm(tmp_path / "a.ctm", kept="We mended the nets"))
        hit = db.search("lighthouse", top_k=1).select("recording_id, start_s, end_s").fetchall()[0]
        mapped = set(path.with_name(f"{path.name}.cache").glob("*.bin"))
        db.redact(*hit)
    assert mapped - set(path.with_name(f"{path.name}.cache").glob("*.bin"))
    lease = lease_of(path, read_only=False)  # as the server holds it between requests
    with lease.engine() as engine:
        engine.summary()
    with stddb.connect(path, read_only=True) as db:
        for _ in range(2):
            db.export_sound(tmp_path / "copies", "kept", overwrite=True)
            db.export_transcripts(tmp_path / "a.docx", "kept", overwrite=True)
    lease.close()
    with stddb.connect(path) as db:
        inode = path.stat().st_ino
        db.search("harvest").fetchall()
        db.remove("long")
        db.reindex()
        assert (column(db.search("herring", top_k=1)), db.check()) == (["kept"], [])
    assert sys.platform != "linux" or windows_rules  # or the rule was never met
    assert path.stat().st_ino != inode  # so the purged copy took its place
    assert list(tmp_path.rglob(".*")) == []  # no draft is left


def test_exported_names_suit_a_disk_that_ignores_case_and_reserves_some(db, tmp_path):
    names = ["Tape", "tape", "con", "AUX.1", "C:\\x\\..\\y", "a/nul/b", "what?", "dot.", "dot"]
    db.import_files(write_ctm(tmp_path / "a.ctm", **dict.fromkeys(names, "hello there")))
    db.export_transcripts(tmp_path / "out", format="txt")
    written = [path.relative_to(tmp_path / "out") for path in (tmp_path / "out").rglob("*.txt")]
    assert len({PureWindowsPath(path) for path in written}) == len(names)
    for part in (part for path in written for part in path.parts):
        assert part.split(".")[0].lower() not in RESERVED
        assert not set(part) & set('<>:"\\|?*')
        assert not part.endswith((".", " "))


def test_a_message_in_a_pipe_keeps_its_letters(tmp_path):
    missing = Path(tmp_path, "é Москва.stddb")
    program = "from stddb.commands.main import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", program, "info", missing],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=False,
    )
    assert (result.returncode, missing.name in result.stderr.decode()) == (1, True)
