import csv
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import soundfile

import stddb
from stddb.commands.demo import CORPUS
from stddb.commands.main import main
from stddb.models import catalogue

RATE = 16_000
DEFAULT_MODEL = catalogue.DEFAULT
WHISPER = "openai/whisper-tiny"  # a tenth of the default's cost
SHARED = Path(__file__).parents[2] / "shared"  # samples that are not part of the project


def sentences():
    """The demo's recordings, with what the synthesiser was told to say in each."""
    with (CORPUS / "recordings.csv").open(encoding="utf-8", newline="") as file:
        return {row["recording_id"]: row["text"] for row in csv.DictReader(file)}


def saying(word):
    return {name for name, text in sentences().items() if word.lower() in text.lower()}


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


@pytest.fixture(scope="session", autouse=True)
def bundled_model_by_default():
    """It is six times as quick. Tests of the real default ask for it by name, or by a fixture."""
    with mock.patch.object(catalogue, "DEFAULT", catalogue.BUNDLED):
        yield


@pytest.fixture
def real_default(monkeypatch):
    monkeypatch.setattr(catalogue, "DEFAULT", DEFAULT_MODEL)


@pytest.fixture(scope="session")
def base_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("base") / "base.stddb"
    with stddb.connect(path) as db:
        db.add(CORPUS / "audio", metadata=CORPUS / "recordings.csv", model="base")
    return path


@pytest.fixture(scope="session")
def base(base_file):
    with stddb.connect(base_file, read_only=True) as db:
        yield db


@pytest.fixture(scope="session")
def demo_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.stddb"
    with stddb.connect(path) as db:
        db.add(CORPUS / "audio", metadata=CORPUS / "recordings.csv")
    return path


@pytest.fixture(scope="session")
def demo(demo_file):
    with stddb.connect(demo_file, read_only=True) as db:
        yield db


@pytest.fixture(scope="session")
def archive_folder(tmp_path_factory):
    from archive.archives import write_archive

    return write_archive(tmp_path_factory.mktemp("archive") / "archive")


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
def db(tmp_path):
    with stddb.connect(tmp_path / "new.stddb") as database:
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
