"""Whatever is run, and however the audio changes, edits keep their places and closed stays so."""

import io
import random
from contextlib import ExitStack
from dataclasses import dataclass, field

import duckdb
import numpy as np
import pytest
import soundfile
import soxr
from conftest import RATE, column, rows, save, sentences, silence, speech

import stddb
from stddb.engine import browsing, collection, editing
from stddb.formats.tables.judgments import Judgment
from stddb.store import vacuum

SENTENCES = sorted(sentences())[::2]
PAUSE_S = 0.3
CLOSE_S = 0.1


@dataclass
class Work:
    """Something that a person did, by its place within one sentence of the tape."""

    kind: str
    sentence: str
    start_s: float
    end_s: float
    name: str


@dataclass
class Tape:
    folder: object
    order: list = field(default_factory=SENTENCES.copy)
    lead_s: float = 0.0
    speed: float = 1.0
    rate: int = RATE
    ending: str = "wav"

    @property
    def path(self):
        return self.folder / f"tape.{self.ending}"

    def write(self):
        parts = [part for name in self.order for part in (speech(name), silence(PAUSE_S))]
        samples = np.concatenate([silence(self.lead_s), *parts])
        for old in self.folder.glob("tape.*"):
            old.unlink()
        save(self.path, 0.9 * soxr.resample(samples, RATE * self.speed, self.rate), self.rate)

    def at(self, sentence, time_s):
        before = self.order[: self.order.index(sentence)]
        start_s = self.lead_s + sum(len(speech(name)) / RATE + PAUSE_S for name in before)
        return (start_s + time_s) / self.speed

    def span(self, work):
        return self.at(work.sentence, work.start_s), self.at(work.sentence, work.end_s)


class Session:
    def __init__(self, seed, folder):
        self.random = random.Random(seed)
        self.folder = folder
        self.tape = Tape(folder / "audio")
        self.tape.write()
        self.db = stddb.connect(folder / "a.stddb")
        self.db.add(self.tape.folder, model="base")
        self.work = []
        self.was_cut = set()
        self.free = [(name, start_s) for name in SENTENCES for start_s in (0.7, 1.5, 2.3)]
        self.random.shuffle(self.free)

    # ---- What people do

    def new(self, kind):
        place = next(own for own in self.free if own[0] not in self.was_cut)
        self.free.remove(place)
        self.work.append(Work(kind, *place, place[1] + 0.5, "zy" + "b" * len(self.free)))
        return self.work[-1], self.tape.span(self.work[-1])

    def correct(self):
        work, span = self.new("correction")
        self.db.correct("tape", *span, work.name)

    def mark(self):
        work, span = self.new("mark")
        editing.mark(self.db._engine, Judgment(work.name, "tape", 1, *span, True))

    def assign(self):
        work, span = self.new("assignment")
        self.db.assign_speaker("tape", *span, "Someone")
        self.db.rename_speaker("tape", "Someone", work.name)

    def redact(self):
        work, span = self.new("redaction")
        self.db.correct("tape", *span, "secret")
        self.db.redact("tape", *span, work.name)

    def undo_and_redo(self):
        self.correct()
        self.db.undo()
        if self.random.random() < 0.5:
            self.db.redo()
        else:
            self.work.pop()

    # ---- What machines do

    def import_again(self):
        times_s = np.arange(self.tape.lead_s + 0.5, 12, 0.4)
        (path := self.folder / "a.ctm").write_text(
            "".join(f"tape 1 {t} 0.4 said\n" for t in times_s)
        )
        self.db.import_files(path, recording="tape")

    def transcribe(self):
        assert self.db.transcribe(words="parrot", language="en").failures == []

    def diarize(self):
        self.db.diarize(speakers=self.random.choice([1, 3, "auto", "none"]))

    def reindex(self):
        self.db.reindex()

    def reopen(self):
        self.db.close()
        assert b"secret" not in (self.folder / "a.stddb").read_bytes()
        self.db = stddb.connect(self.folder / "a.stddb")

    # ---- What archives do

    def cut(self):
        if len(self.tape.order) > 5:
            self.was_cut.add(self.tape.order.pop(self.random.choice([0, 2, -1])))
        self.changed()

    def pad(self):
        self.tape.lead_s = self.random.uniform(0, 2)
        self.changed()

    def change_speed(self):
        self.tape.speed = self.random.choice([0.99, 1.0, 1.02])
        self.changed()

    def convert(self):
        self.tape.ending = self.random.choice(["wav", "flac", "ogg"])
        self.tape.rate = self.random.choice([11025, 16000, 44100])
        self.changed()

    def changed(self):
        self.tape.write()
        assert self.db.add(self.tape.folder).failures == []

    def verify(self):
        db = self.db
        assert (column(db.sql("FROM recordings")), db.check()) == (["tape"], [])
        for work in self.work:
            if work.sentence not in self.tape.order:
                named = "Someone" if work.kind == "assignment" else work.name  # as it was assigned
                kept = db.sql("FROM unplaced WHERE kind = ?", [work.kind])
                assert named in " ".join(column(kept, "text")), work
                continue
            start_s, end_s = self.tape.span(work)
            query = {
                "correction": "SELECT start_s, end_s FROM corrections WHERE text = $1",
                "mark": "SELECT start_s, end_s FROM judgments WHERE query = $1",
                "assignment": "SELECT start_s, end_s FROM turns WHERE speaker = $1",
                "redaction": "SELECT start_s, end_s FROM redactions WHERE reason = $1",
            }[work.kind]
            found = db.sql(query, [work.name]).fetchall()
            assert found == [pytest.approx((start_s, end_s), abs=CLOSE_S)], work
            if work.kind == "correction":
                assert work.name in column(db.sql("SELECT heard('tape', ?, ?) h", [*found[0]]), "h")
                assert column(db.search(work.name, method="words")) == ["tape"]
            if work.kind == "redaction":
                self.verify_closed(start_s + CLOSE_S, end_s - CLOSE_S)

    def verify_closed(self, start_s, end_s):
        for table in ("segments", "phones", "words", "turns", "sentences", "corrections"):
            assert (
                rows(self.db.sql(f"FROM {table} WHERE end_s > {start_s} AND start_s < {end_s}"))
                == []
            )
        assert rows(self.db.sql("FROM edits WHERE value = 'secret'")) == []
        _, closed = browsing.audio_of(self.db._engine, "tape", None)
        assert any(low <= start_s and end_s <= high for low, high in closed)


PEOPLE = ["correct", "mark", "assign", "redact", "undo_and_redo"]
OTHERS = "import_again transcribe diarize reindex reopen cut pad change_speed convert".split()


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_in_any_order(seed, tmp_path, parrot):
    session = Session(seed, tmp_path)
    steps = [*PEOPLE, *OTHERS, "cut"]
    session.random.shuffle(steps)
    for step in [*PEOPLE[:4], *steps]:
        print(step)
        getattr(session, step)()
        session.verify()
    session.reopen()
    session.db.close()


@pytest.fixture
def tape(db, tmp_path):
    (tape := Tape(tmp_path / "audio", SENTENCES[:4])).write()
    db.add(tape.folder)
    return tape


def closed_spans(db):
    return db.sql("SELECT start_s, end_s FROM redactions ORDER BY 1").fetchall()


def test_other_sound_stays_closed_and_the_first_file_brings_the_work_back(
    db, tape, tmp_path, caplog
):
    (ctm := tmp_path / "a.ctm").write_text("tape 1 1 0.4 my\ntape 1 1.4 0.4 words\n")
    db.import_files(ctm)
    db.correct("tape", 1.4, 1.8, "own")
    db.redact("tape", 5, 7)
    first = tape.path.read_bytes()
    save(tape.path, speech("sea/keeper")[::-1])
    db.add(tape.folder)
    assert "a redaction could not be placed" in caplog.text
    assert rows(db.sql("FROM segments")) == rows(db.sql("FROM sentences")) == []
    kept = db.sql("SELECT kind, text FROM unplaced ORDER BY 1").fetchall()
    assert kept == [("correction", "own"), ("redaction", None), ("transcript", "my words")]
    db.lift_redaction("tape", 0, 2)
    assert 1 < max(column(db.sql("FROM segments"), "end_s")) <= 2
    tape.path.write_bytes(first)
    db.add(tape.folder)
    assert (column(db.sql("FROM sentences"), "text"), closed_spans(db)) == (["my own"], [(5, 7)])
    assert (rows(db.sql("FROM unplaced")), db.check()) == ([], [])


def test_a_withdrawn_passage_that_is_moved_elsewhere_stays_closed(db, tape):
    withdrawn = tape.order[1]
    db.redact("tape", tape.at(withdrawn, 0), tape.at(tape.order[2], 0))
    tape.order.append(tape.order.pop(1))
    tape.write()
    db.add(tape.folder)
    ends_s = column(db.sql("FROM segments"), "end_s")
    assert tape.at(withdrawn, -1) < max(ends_s) < tape.at(withdrawn, 0.2)


def test_a_trim_into_a_redaction_keeps_the_rest_of_it_closed(db, tape):
    db.redact("tape", 1, 6)
    samples, rate = soundfile.read(tape.path)
    save(tape.path, samples[3 * rate :])
    db.add(tape.folder)
    assert closed_spans(db) == [pytest.approx((0, 3), abs=0.1)]


def test_a_file_that_is_converted_and_renamed_takes_over_the_work(db, tape):
    db.correct("tape", 0.6, 1.2, "lantern")
    db.redact("tape", 5, 7)
    samples, rate = soundfile.read(tape.path)
    tape.path.unlink()
    save(tape.folder / "reel 7.flac", samples[rate // 4 :])
    db.add(tape.folder)
    (name,) = column(db.sql("FROM recordings"))
    assert db.sql("SELECT recording_id, text FROM corrections").fetchall() == [(name, "lantern")]
    assert closed_spans(db) == [pytest.approx((4.75, 6.75), abs=0.1)]
    assert db.check() == []


def test_a_removed_recording_that_returns_converted_stays_closed(db, tape):
    db.redact("tape", 1, 2)
    db.remove("tape")
    tape.lead_s = 1
    tape.write()
    db.add(tape.path)
    assert (column(db.sql("FROM recordings")), rows(db.sql("FROM segments"))) == (["tape"], [])


def test_only_the_span_that_is_lifted_opens_and_it_is_transcribed_again(db, tape, parrot):
    db.transcribe(words="parrot")
    db.correct("tape", 0.6, 3.2, "all of this was typed by a person")
    db.redact("tape", 2.2, 11, "withdrawn")
    assert column(db.sql("FROM sentences WHERE start_s > 0.5 AND end_s < 2.3"), "source") in (
        [],
        ["correction"],
    )
    assert column(db.sql("FROM corrections"), "text")[0].startswith("all of this")
    db.lift_redaction("tape", 9, 12)
    assert closed_spans(db) == [(2.2, 9)]
    assert db.transcribe(words="parrot").indexed == ["tape"]
    assert len(db.sql("FROM words WHERE start_s > 9 AND end_s < 11")) >= 3
    assert (db.transcribe(words="parrot").unchanged, db.check()) == (["tape"], [])


def test_a_removal_says_what_goes_and_leaves_no_words(db, tape, tmp_path, caplog):
    (ctm := tmp_path / "a.ctm").write_text("tape 1 1 0.4 zebrawood\n")
    db.import_files(ctm)
    db.correct("tape", 2, 2.4, "quagga")
    db.search_like("tape", 0.9, 1.5, save="may", top_k=1)
    assert "zebrawood" in column(db.sql("FROM detections"), "matched")[0]
    db.remove("tape")
    assert "1 correction, 1 imported transcript" in caplog.text
    assert (db.add(tape.folder).indexed, "was removed, so it was left out" in caplog.text) == (
        [],
        True,
    )
    assert len(db.sql("FROM detections")) == 1
    db.close()
    assert not any(
        word in (tmp_path / "new.stddb").read_bytes() for word in (b"zebrawood", b"quagga")
    )


@pytest.mark.parametrize(("answer", "status", "left"), [("n", 1, 18), ("y", 0, 17)])
def test_a_removal_at_a_terminal_asks_first(run, demo_copy, monkeypatch, answer, status, left):
    assert run("correct", demo_copy, "sea/keeper:0-1", "The old")[0] == 0
    monkeypatch.setattr("sys.stdin", stdin := io.StringIO(f"{answer}\n"))
    monkeypatch.setattr(stdin, "isatty", lambda: True, raising=False)
    ended, _, said = run("remove", demo_copy, "sea/keeper")
    assert (ended, "also deletes 1 correction" in said) == (status, True)
    with stddb.connect(demo_copy, read_only=True) as db:
        assert db.info()["recordings"] == left


@pytest.mark.parametrize("obstacle", ["connection", "disk"])
def test_a_deletion_that_is_hindered_fails_and_is_finished_later(demo_copy, monkeypatch, obstacle):
    def full(*_):
        raise OSError(28, "No space left on device")

    with stddb.connect(demo_copy) as db:
        db.correct("sea/keeper", 1, 2, "quagga")
    with ExitStack() as hindrances:
        if obstacle == "disk":
            hindrances.enter_context(monkeypatch.context()).setattr(vacuum, "_write_copy", full)
        db = stddb.connect(demo_copy)
        db.redact("sea/keeper", 0.5, 2.5)
        if obstacle == "connection":
            hindrances.enter_context(duckdb.connect(demo_copy))
        with pytest.raises(stddb.StddbError, match="still in its bytes"):
            db.close()
    with stddb.connect(demo_copy, read_only=True) as db:
        assert db.check() == []
    assert b"quagga" not in demo_copy.read_bytes()


def test_marks_of_two_pairs_that_overlap_are_apart(db, tmp_path):
    said = [(1, "grant"), (5, "chair"), (7, "chair")]
    (ctm := tmp_path / "a.ctm").write_text("".join(f"a 1 {t} 0.5 {word}\n" for t, word in said))
    db.import_files(ctm)
    query = "grant NEAR/10 chair"
    first, second = sorted(db.find(query).select("start_s, end_s").fetchall())
    for span, verdict in ((first, True), (second, False)):
        editing.mark(db._engine, Judgment(query, "a", 1, *span, verdict))
    assert db.find(query).filter("score = 1").select("start_s, end_s").fetchall() == [first]
    assert column(db.sql("FROM judgments"), "correct") == [True, False]


def test_a_spoken_query_leaves_a_typed_word_its_marks(db, tape):
    collection.keep_takes(db._engine, "harvest", [b"sound"], "example 0123456789ab")
    editing.mark(db._engine, Judgment("Harvest", "tape", 1, 1, 2, True))
    collection.keep_takes(db._engine, "crop", [b"sound"], "harvest")
    assert column(db.sql("FROM judgments"), "query") == ["Harvest", "crop"]


@pytest.mark.parametrize("flags", [["--run", "may"], ["--transcripts"], ["--turns"]])
def test_no_export_replaces_a_file_unasked(run, demo_copy, tmp_path, flags):
    assert run("search", demo_copy, "harvest", "--top-k", 1, "--save", "may")[0] == 0
    assert run("correct", demo_copy, "sea/keeper:0-1", "The old")[0] == 0
    assert run("speakers", demo_copy, "sea/keeper", "--assign", 0, 1, "Keeper")[0] == 0
    (mine := tmp_path / "mine.eaf").write_text("my own work")
    status, _, said = run("export", demo_copy, mine, *flags)
    assert (status, "--overwrite" in said, mine.read_text(encoding="utf-8")) == (
        1,
        True,
        "my own work",
    )
    assert run("export", demo_copy, mine, *flags, "--overwrite")[0] == 0
    assert mine.read_text(encoding="utf-8") != "my own work"
