"""Kill each writing command at random moments, and see that nothing is lost.

    python tests/soak.py 100

A victim is this script run again. Its shards are tiny, so that the demo corpus needs many commits
and merges.
"""

import lzma
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import stddb
from stddb.commands.demo import CORPUS
from stddb.commands.main import main
from stddb.ingest import audio_files, shard_writer
from stddb.layers.shard_rows import Layer
from stddb.models import catalogue
from stddb.store import file

AUDIO = CORPUS / "audio"
COMMANDS = {
    "create": ["add", AUDIO],
    "add": ["add", AUDIO],
    "import": ["import", "{folder}/said.ctm"],
    "remove": ["remove", "farm/rain", "farm/market"],
    "reindex": ["reindex", "--permutations", "9", "--lattice-density", "25"],
    "new model": ["reindex", "--model", "english"],
    "merge": ["add", AUDIO / "farm"],  # nothing is new, but shards may now be larger
    "migration": ["sql", "CREATE TEMP TABLE opened AS SELECT 1"],
    "shrink": ["reindex"],  # from format 1
    "format 3": ["sql", "CREATE TEMP TABLE opened AS SELECT 1"],
    "correct": ["correct", "farm/rain:1-2", "barley"],
    "redact": ["redact", "farm/rain:1-2"],
}
USERS_OWN = """
    ALTER TABLE recordings ADD COLUMN note VARCHAR DEFAULT 'mine';
    CREATE TABLE notes AS SELECT 'kept' AS note;
    INSERT INTO terms VALUES ('harvest');
    INSERT INTO judgments VALUES ('harvest', 'farm/horses', 1, 0.5, 1.0, false);
"""
FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1.stddb.xz"
# The real migration is too quick for a kill to fall within it, so this goes in its transaction.
DELAY = "; CREATE TABLE stddb_index.delay AS SELECT hash(n) AS n FROM range(3_000_000) t(n);"


@contextmanager
def conditions(case, folder):
    sizes = dict.fromkeys(Layer, 2000) | {Layer.SOUND: 450, Layer.PHONES: 150}
    with ExitStack() as patches:
        patches.enter_context(
            mock.patch.dict(shard_writer.MOST_ROWS, {} if case == "merge" else sizes)
        )
        patches.enter_context(mock.patch.object(catalogue, "DEFAULT", catalogue.BUNDLED))
        patches.enter_context(mock.patch.object(catalogue, "ADDED_WORDS", catalogue.NO_WORDS))
        patches.enter_context(mock.patch.object(audio_files, "MOST_UNSAVED_FRAMES", 1))
        if case in ("migration", "format 3"):
            *earlier, last = file.sql_files("migrations")
            files = [*earlier, folder / last.name]
            patches.enter_context(mock.patch.object(file, "sql_files", return_value=files))
        yield


def run_command(case, path, folder):
    name, *arguments = (str(word).format(folder=folder) for word in COMMANDS[case])
    try:
        main([name, str(path), *arguments])
    except SystemExit as ending:
        return ending.code or 0


def contents(path):
    """What a user can see of it."""
    with stddb.connect(path, read_only=True) as db:
        assert db.check() == []
        # A command that is run again is one more edit, with the same effect.
        own = {name for (name,) in db.sql("SHOW TABLES").fetchall()} - {"index_status", "edits"}
        query = "SELECT DISTINCT COLUMNS(lambda c: c != 'created_at') FROM {} ORDER BY ALL"
        seen = {name: db.sql(query.format(name)).fetchall() for name in own}
        seen["counts"] = {
            n: len(db.sql(f"FROM {n}")) for n in own - {"corrections", "transcript_spans"}
        }
        seen["format"] = db.info()["format"]
        seen["typed"] = db.search(["lighthouse", "harvest"]).fetchall()
        seen["spoken"] = db.search_audio(CORPUS / "example.flac").fetchall()
    return seen


class Soak:
    def __init__(self, folder):
        self.folder, self._unbroken = folder, {}
        last = file.sql_files("migrations")[-1]
        (folder / last.name).write_text(last.read_text(encoding="utf-8") + DELAY)
        (folder / "format-1.stddb").write_bytes(lzma.decompress(FORMAT_1.read_bytes()))
        packed = FORMAT_1.with_name("format-3-edited.stddb.xz")
        (folder / "format-3.stddb").write_bytes(lzma.decompress(packed.read_bytes()))
        names = [f"farm/{path.stem}" for path in sorted((AUDIO / "farm").iterdir())]
        lines = (f"{name} 1 {n / 100} 0.01 harvest\n" for name in names for n in range(300))
        (folder / "said.ctm").write_text("".join(lines))
        shutil.copytree(AUDIO / "farm", folder / "first" / "farm")
        with conditions("", folder), stddb.connect(folder / "before.stddb") as db:
            db.add(folder / "first")
            db.sql(USERS_OWN)
            db.search("harvest", save="may")

    def fresh(self, case):
        path = Path(tempfile.mkdtemp(dir=self.folder)) / "corpus.stddb"
        older = {"migration": "format-1", "shrink": "format-1", "format 3": "format-3"}
        before = f"{older.get(case, 'before')}.stddb"
        return path if case == "create" else shutil.copy(self.folder / before, path)

    def victim(self, case, path, **options):
        command = [sys.executable, __file__, case, path, self.folder]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(command, text=True, **pipes, **options)
        assert process.stdout.readline() == "ready\n", process.communicate()
        return process

    def unbroken(self, case):
        """What it leaves, and how long it takes."""
        if case not in self._unbroken:
            path, started = self.fresh(case), time.monotonic()
            with conditions(case, self.folder):
                assert run_command(case, path, self.folder) == 0
                seconds = time.monotonic() - started
                self._unbroken[case] = contents(path), seconds
        return self._unbroken[case]

    def kill(self, case, how, share):
        """Whether it was still at work."""
        path, (_, seconds) = self.fresh(case), self.unbroken(case)
        process = self.victim(case, path)
        time.sleep(share * seconds)
        process.send_signal(how)
        _, messages = process.communicate(timeout=60)
        assert "Traceback" not in messages, messages
        self.verify(case, path)
        return process.returncode != 0

    def verify(self, case, path):
        kept = None
        if case != "create" or path.exists():
            with (
                conditions(case, self.folder),
                stddb.connect(path, read_only=True) as db,
            ):
                assert db.check() == []
                kept = db.sql("SELECT count(*) FROM recordings").fetchall()[0][0]
        spy = mock.patch.object(audio_files, "index_files", wraps=audio_files.index_files)
        with conditions(case, self.folder), spy as indexing:
            status = run_command(case, path, self.folder)
            assert status == 0
            if case in ("create", "add"):
                assert len(indexing.call_args.args[2]) == 18 - (kept or 0)
            found, expected = contents(path), self.unbroken(case)[0]
        assert [name for name in expected if found[name] != expected[name]] == []
        cache = {f"{path.name}.cache"} if case == "redact" else set()  # it notes the time there
        assert {other.name for other in path.parent.iterdir()} - cache == {path.name}
        shutil.rmtree(path.parent)


def be_victim(case, path, folder):
    # Everything is loaded first, so that the kill falls within the work.
    with tempfile.TemporaryDirectory() as scratch, stddb.connect(Path(scratch, "a")) as db:
        db.add(CORPUS / "example.flac", model="english", words="none")
    with conditions(case, folder):
        print("ready", flush=True)
        status = run_command(case, path, folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.exit(status)


def soak(kills):
    chance, landed = random.Random(0), Counter()
    with tempfile.TemporaryDirectory() as folder:
        trial = Soak(Path(folder))
        for n in range(kills):
            case, how = list(COMMANDS)[n % len(COMMANDS)], chance.choice(["SIGKILL", "SIGINT"])
            landed[how] += trial.kill(case, getattr(signal, how), chance.uniform(0.02, 1))
    print(f"{kills} kills lost nothing. Those that fell within the work: {dict(landed)}")


if __name__ == "__main__":
    if len(sys.argv) == 4:
        be_victim(sys.argv[1], *map(Path, sys.argv[2:]))
    soak(int(sys.argv[1]) if sys.argv[1:] else 100)
