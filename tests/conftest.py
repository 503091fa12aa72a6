import csv
import os
import shutil
from functools import partial
from pathlib import Path
from unittest import mock

import fakes
import numpy as np
import pytest
import soundfile
from filelock import FileLock

import stddb
from stddb.commands.demo import CORPUS
from stddb.commands.main import main
from stddb.models import catalogue

RATE = 16_000
DEFAULT_MODEL = catalogue.DEFAULT
WHISPER = "openai/whisper-tiny"  # a tenth of the default's cost
SHARED = Path(__file__).parents[2] / "shared"  # samples that are not part of the project
not_on_windows = partial(pytest.mark.skipif, os.name == "nt")


def sentences():
    """The demo's recordings, with what the synthesiser was told to say in each."""
    with (CORPUS / "recordings.csv").open(encoding="utf-8", newline="") as file:
        return {row["recording_id"]: row["text"] for row in csv.DictReader(file)}


def saying(word):
    return {name for name, text in sentences().items() if word.lower() in text.lower()}


def all_say(word, names, count):
    """Whether there are that many hits, and each is in a recording that has the word."""
    return len(names) == count and set(names) <= saying(word)


def speech(name):
    return soundfile.read(CORPUS / "audio" / f"{name}.ogg", dtype="float32")[0]


def silence(seconds):
    return np.zeros(round(seconds * RATE), np.float32)


def save(path, samples, rate=RATE, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **options)
    return path


def add_mono_stream(container, codec, rate):
    # The default AAC coder of FFmpeg 9 never returns from digital silence.
    options = {"aac_coder": "twoloop"} if codec == "aac" else {}
    return container.add_stream(codec, rate=rate, layout="mono", options=options)


def rows(relation):
    return relation.to_arrow_table().to_pylist()


def column(relation, name="recording_id"):
    return [row[name] for row in rows(relation)]


def write_ctm(path, **said):
    """Each word lasts 0.4 s, and they follow each other without a pause."""
    lines = [
        f"{name} 1 {0.4 * n:.1f} 0.4 {word}\n"
        for name, text in said.items()
        for n, word in enumerate(text.split())
    ]
    path.write_text("".join(lines), encoding="utf-8")
    return path


def made_once(tmp_path_factory, name, make):
    """Return a file or folder that the first worker to ask makes, and all then only read."""
    root = tmp_path_factory.getbasetemp()
    path = (root.parent if os.environ.get("PYTEST_XDIST_WORKER") else root) / "shared" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.parent / "lock"):
        if not (path.parent / "done").exists():
            make(path)
            (path.parent / "done").touch()
    return path


def _index_demo(path, **options):
    with stddb.connect(path) as db:
        db.add(CORPUS / "audio", metadata=CORPUS / "recordings.csv", **options)


@pytest.fixture(scope="session", autouse=True)
def bundled_model_by_default():
    """It is six times as quick. Tests of the real default ask for it by name, or by a fixture."""
    with mock.patch.object(catalogue, "DEFAULT", catalogue.BUNDLED):
        yield


@pytest.fixture(scope="session", autouse=True)
def no_words_by_default():
    """Tests of the real default ask for ``words="auto"``."""
    with mock.patch.object(catalogue, "ADDED_WORDS", catalogue.NO_WORDS):
        yield


@pytest.fixture
def real_words(monkeypatch):
    monkeypatch.setattr(catalogue, "ADDED_WORDS", catalogue.AUTO)


@pytest.fixture
def real_default(monkeypatch):
    monkeypatch.setattr(catalogue, "DEFAULT", DEFAULT_MODEL)


@pytest.fixture(scope="session")
def base_file(tmp_path_factory):
    return made_once(tmp_path_factory, "base/base.stddb", partial(_index_demo, model="base"))


@pytest.fixture(scope="session")
def base(base_file):
    with stddb.connect(base_file, read_only=True) as db:
        yield db


@pytest.fixture(scope="session")
def demo_file(tmp_path_factory):
    return made_once(tmp_path_factory, "demo/demo.stddb", _index_demo)


@pytest.fixture(scope="session")
def demo(demo_file):
    with stddb.connect(demo_file, read_only=True) as db:
        yield db


@pytest.fixture(scope="session")
def transcribed_file(tmp_path_factory):
    """Three tapes with several voices, as the default ``add`` leaves them."""
    from speakers.interviews import write_tapes

    def make(path):
        with stddb.connect(path) as db:
            db.add(write_tapes(path.parent / "tapes"), model="base", words="auto")

    return made_once(tmp_path_factory, "transcribed/tapes.stddb", make)


@pytest.fixture
def transcribed_copy(transcribed_file, tmp_path):
    return Path(shutil.copy(transcribed_file, tmp_path / "tapes.stddb"))


@pytest.fixture(scope="session")
def archive_folder(tmp_path_factory):
    from archive.archives import write_archive

    return made_once(tmp_path_factory, "archive/archive", write_archive)


@pytest.fixture
def archive_copy(archive_folder, tmp_path):
    return shutil.copytree(archive_folder, tmp_path / "archive")


@pytest.fixture
def demo_copy(demo_file, tmp_path):
    return shutil.copy(demo_file, tmp_path / "copy.stddb")


@pytest.fixture
def base_copy(base_file, tmp_path):
    return Path(shutil.copy(base_file, tmp_path / "base.stddb"))


@pytest.fixture
def windows_heard(monkeypatch):
    """A list that gets the clips of each window that Whisper hears."""
    from stddb.asr.whisper import Whisper

    heard = []
    transcribe = Whisper.transcribe

    def counted(self, clips):
        heard.append(clips)
        return transcribe(self, clips)

    monkeypatch.setattr(Whisper, "transcribe", counted)
    return heard


@pytest.fixture
def parrot(monkeypatch):
    """The fake recogniser, which one line of the catalogue makes known as ``parrot``."""
    monkeypatch.setitem(catalogue.RECOGNIZERS, "parrot", fakes.ENTRY)
    fakes.Parrot.script.clear()
    fakes.Parrot.heard.clear()
    return fakes.Parrot


@pytest.fixture(scope="session")
def empty_file(tmp_path_factory):
    return made_once(tmp_path_factory, "empty/new.stddb", lambda path: stddb.connect(path).close())


@pytest.fixture
def db(empty_file, tmp_path):
    with stddb.connect(Path(shutil.copy(empty_file, tmp_path))) as database:
        yield database


@pytest.fixture
def run(capsys):
    """Run the command line; gives its exit status, output and messages."""

    def run_command(*arguments):
        capsys.readouterr()  # an earlier command's log handler also prints what Python calls log
        with pytest.raises(SystemExit) as exit_info:
            main(list(map(str, arguments)))
        return exit_info.value.code or 0, *capsys.readouterr()

    return run_command
