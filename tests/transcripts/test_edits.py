"""Corrections, the view of sentences, and undoing any edit."""

import itertools

import numpy as np
import pytest
from conftest import column, rows, sentences, write_ctm

import stddb
from stddb.engine import editing
from stddb.formats.tables.judgments import Judgment
from stddb.methods.lattice.graph import Lattice
from stddb.phonetics.timed_words import Word, one_path
from stddb.store.corrected import spliced

KEEPER = "sea/keeper"


@pytest.fixture
def tapes(demo_copy):
    with stddb.connect(demo_copy) as db:
        yield db


@pytest.fixture
def letter(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "a.ctm", a="We had a cow. Then we sold her."))
    return db


def texts(db):
    return column(db.sql("FROM sentences"), "text")


def test_a_corrected_word_stays_in_its_sentence_everywhere(tapes, parrot, tmp_path, run):
    parrot.script.append(sentences()[KEEPER].replace("lighthouse", "whitehouse"))
    tapes.transcribe(KEEPER, words="parrot")
    written = rows(tapes.sql("FROM words"))
    (wrong,) = (row for row in written if row["word"] == "whitehouse")
    tapes.correct(KEEPER, wrong["start_s"], wrong["end_s"], "lighthouse")
    assert rows(tapes.sql("FROM words")) == written
    assert tapes.sql("SELECT text, source FROM sentences").fetchall() == [
        (sentences()[KEEPER], "parrot")
    ]
    for kind in ("txt", "srt", "vtt", "eaf", "TextGrid"):
        tapes.export_transcripts(out := tmp_path / f"out.{kind}", KEEPER)
        text = out.read_text(encoding="utf-8")
        assert "old lighthouse stands" in text
        assert ("machine" in text.lower(), "whitehouse" in text) == (True, False)
    assert column(tapes.search("old lighthouse stands", method="words"), "matched") == [
        "old lighthouse stands"
    ]
    assert rows(tapes.search("whitehouse", method="words")) == []
    assert "whitehouse" not in column(tapes.key_terms(among=KEEPER), "term")
    ((citation,),) = tapes.sql("SELECT cite(?, 0, 2)", [KEEPER]).fetchall()
    assert citation.endswith("Machine transcript, not checked by ear.")


@pytest.mark.parametrize(
    ("span", "text", "expected"),
    [
        ((1.2, 1.6), "sow.", ["We had a sow.", "Then we sold her."]),
        ((1.3, 1.35), "sow.", ["We had a sow.", "Then we sold her."]),
        ((0.8, 1.6), "a very old cow.", ["We had a very old cow.", "Then we sold her."]),
        ((1.2, 2.0), "cow, and then", ["We had a cow, and then we sold her."]),
        ((0.0, 0.4), "So we", ["So we had a cow.", "Then we sold her."]),
        ((0.0, 0.4), "Well, We", ["Well, We had a cow.", "Then we sold her."]),
        ((2.8, 3.2), "her. Yes.", ["We had a cow.", "Then we sold her.", "Yes."]),
        ((1.6, 3.2), "", ["We had a cow."]),
    ],
)
def test_words_are_replaced_put_in_and_taken_out(letter, span, text, expected):
    before = texts(letter)
    letter.correct("a", *span, text)
    assert (texts(letter), letter.check()) == (expected, [])
    assert column(letter.sql("FROM corrections"), "text") == [text]
    assert column(letter.search(" ".join(expected), method="words")) == ["a"]
    letter.undo()
    assert (texts(letter), rows(letter.sql("FROM corrections"))) == (before, [])
    letter.redo()
    assert (texts(letter), letter.check()) == (expected, [])


def test_words_that_are_not_changed_keep_their_times(letter):
    letter.correct("a", 0, 3.2, "We had a big sow. Then we sold her.")
    hits = letter.search(["had", "sold"], method="words")
    assert hits.select("start_s, end_s").fetchall() == [(0.4, 0.8), (2.4, 2.8)]


def test_a_correction_takes_its_place_in_a_lattice(tapes, parrot):
    tapes.transcribe(KEEPER, words="parrot")
    word = rows(tapes.sql("FROM words ORDER BY start_s"))[2]
    count = len(tapes.search("squeak", method="words"))
    tapes.correct(KEEPER, word["start_s"], word["end_s"], "barley")
    assert len(tapes.search("squeak", method="words")) == count - 1
    scores = column(tapes.search("squeak barley squawk", method="words"), "score")
    assert (scores, tapes.check()) == ([pytest.approx(0.25 * 0.75)], [])


def paths(lattice, node=0):
    """Each path's spoken arcs, with its probability."""
    if node == len(lattice.times_ms) - 1:
        yield (), 1.0
    for arc in np.flatnonzero(lattice.sources == node):
        middle_ms = lattice.times_ms[[node, lattice.targets[arc]]].mean()
        said = ((middle_ms, lattice.labels[arc]),) if lattice.labels[arc] else ()
        for rest, chance in paths(lattice, lattice.targets[arc]):
            yield said + rest, chance * lattice.choices()[arc]


@pytest.mark.parametrize("seed", range(20))
def test_splicing_keeps_the_chances_of_what_is_said_on_each_side(seed):
    random = np.random.default_rng(seed)
    pairs = [
        (a, b) for a, b in itertools.combinations(range(8), 2) if b - a <= 1 + 2 * random.random()
    ]
    sources, targets = np.array(pairs).T
    labels = random.choice(np.array(["a", "b", "c", ""], object), len(pairs))
    lattice = Lattice(np.arange(8) * 100, sources, targets, labels, np.zeros(len(pairs)))
    lattice = lattice.weighted(random.normal(size=len(pairs)))
    low, high = sorted(random.uniform(0, 700, 2))
    changed = spliced(lattice, [(low, high)], [one_path([Word(1, low / 1000, high / 1000, "new")])])
    for is_kept in (lambda ms: ms < low, lambda ms: ms >= high):
        chances = [{}, {}]
        for own, graph in zip(chances, (lattice, changed), strict=True):
            for said, chance in paths(graph):
                side = tuple(arc for arc in said if arc[1] != "new" and is_kept(arc[0]))
                own[side] = own.get(side, 0) + chance
        assert chances[1] == pytest.approx(chances[0], abs=1e-3)
    for said, _ in paths(changed):
        assert [label for ms, label in said if low <= ms < high or label == "new"] == ["new"]
        assert list(said) == sorted(said)


def test_every_kind_of_edit_is_undone_and_redone_in_order(tapes, tmp_path):
    tapes.import_files(write_ctm(tmp_path / "a.ctm", keeper="The old lighthouse"))
    mark = Judgment("old", KEEPER, 1, 0.4, 0.8, True)
    steps = [
        lambda: tapes.correct(KEEPER, 0.4, 0.8, "bold"),
        lambda: tapes.assign_speaker(KEEPER, 0, 1, "Visitor"),
        lambda: tapes.rename_speaker(KEEPER, "Visitor", "Keeper"),
        lambda: editing.mark(tapes._engine, mark),
        lambda: editing.mark(tapes._engine, mark._replace(start_s=0.45, correct=False)),
        lambda: editing.keep_word(tapes._engine, "Zorp", "OW L D", [mark._replace(query="OW L D")]),
        lambda: tapes.redact(KEEPER, 2, 3, "withdrawn"),
        lambda: tapes.lift_redaction(KEEPER, 2.5, 2.7),
    ]

    def state():
        queries = ["FROM sentences", "FROM turns", "FROM judgments", "FROM pronounce('Zorp', NULL)"]
        queries += ["SELECT sum(end_s - start_s)::DECIMAL(5, 2), min(reason) FROM redactions"]
        return [tapes.sql(f"FROM ({query}) ORDER BY ALL").fetchall() for query in queries]

    states = [state()]
    for step in steps:
        step()
        assert state() not in states
        states.append(state())
    for expected in states[-2::-1]:
        tapes.undo()
        assert state() == expected
    with pytest.raises(stddb.StddbError, match="no edit to undo"):
        tapes.undo()
    for expected in states[1:]:
        tapes.redo()
        assert state() == expected
    assert tapes.check() == []


def test_a_new_edit_ends_the_redoing_of_earlier_ones(letter):
    letter.correct("a", 0, 0.4, "I")
    letter.undo()
    letter.correct("a", 0, 0.4, "They")
    letter.undo("a")
    assert letter.redo() == "the correction of a:0-0.4"
    with pytest.raises(stddb.StddbError, match="no edit to redo"):
        letter.redo()
    assert letter.sql("SELECT value, is_undone FROM edits").fetchall() == [
        ("I", True),
        ("They", False),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_each_word_is_read_from_the_best_source_that_reaches_it(db, tmp_path, seed):
    random = np.random.default_rng(seed)
    db.import_files(write_ctm(tmp_path / "a.ctm", a="first"))
    for n, source in enumerate(random.choice(["sphinx", "whisper", "parakeet", "mine"], 60)):
        start_s = round(random.uniform(0, 80), 2)
        row = [start_s, start_s + round(random.uniform(0.1, 0.9), 2), f"w{n}", str(source)]
        db.sql("INSERT INTO words VALUES ('a', 1, ?, ?, ?, 1, ?, NULL)", row)
    rank = "list_position(['sphinx', 'whisper', 'parakeet'], {}.source)"
    best = f"""
        SELECT word FROM words w WHERE NOT EXISTS (
            FROM transcript_spans s WHERE (w.start_s + w.end_s) / 2 BETWEEN s.start_s AND s.end_s
                AND coalesce({rank.format("s")}, 9) > coalesce({rank.format("w")}, 9)
        ) ORDER BY start_s, end_s
    """
    expected = column(db.sql(best), "word")
    assert 20 < len(expected) < 61
    assert " ".join(texts(db)).split() == expected


def test_the_commands_and_their_refusals(run, demo_copy, archive_copy):
    for db in (demo_copy, archive_copy):
        assert run("correct", db, f"{KEEPER}:0-1.2", "The old lighthouse")[0] == 0
        shown = run("sql", db, "SELECT text, source FROM sentences", "--format", "csv")[1]
        assert shown.splitlines()[1:] == ["The old lighthouse,correction"]
        assert run("undo", db)[2] == f"stddb: undid the correction of {KEEPER}:0-1.2\n"
        assert run("redo", db, KEEPER)[0] == 0
        assert "lighthouse" in run("sql", db, "FROM corrections")[1]
        for arguments, cause in (
            (["nobody:0-1", "a"], "no recording"),
            ([f"{KEEPER}:90-91", "a"], "no such span"),
            ([f"{KEEPER}:2-1", "a"], "must end after"),
            ([f"{KEEPER}:0-1", "a", "--channel", "2"], "channel"),
            ([f"{KEEPER}:3-3.5", " "], "type the words"),
        ):
            status, _, said = run("correct", db, *arguments)
            assert (status, said.count("\n"), cause in said) == (1, 1, True)
    with (
        stddb.connect(demo_copy, read_only=True) as db,
        pytest.raises(stddb.StddbError, match="only"),
    ):
        db.correct(KEEPER, 0, 1, "a")


def test_a_span_that_is_redacted_while_it_is_heard_leaves_no_arc(tapes, parrot, monkeypatch):
    transcribe = parrot.transcribe

    def redacting(self, clips):
        tapes.redact(KEEPER, 1.05, 2.1)
        return transcribe(self, clips)

    monkeypatch.setattr(parrot, "transcribe", redacting)
    tapes.transcribe(KEEPER, words="parrot")
    spans = tapes.sql("SELECT start_s, end_s FROM lattice_arcs WHERE label = 'squawk'").fetchall()
    assert len(spans) > 2
    assert [span for span in spans if 1.05 < sum(span) / 2 < 2.1] == []
