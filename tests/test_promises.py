"""What was released keeps working: the stored format, and the public names.

``public_surface.txt`` shows in a review what a change does to those names. Run this file to write
it again. A line that it loses needs its upgrade step in ``CHANGELOG.md``.
"""

import inspect
import lzma
import re
import tempfile
from collections import Counter
from dataclasses import fields
from enum import EnumType
from pathlib import Path
from typing import get_args, get_type_hints

import duckdb
import pytest
import typer
from conftest import CORPUS, column, rows

import stddb
from stddb.commands.main import app
from stddb.runtime.report import Report
from stddb.search.options import METHODS, OPTIONS
from stddb.store.connection import sql_files

FIXTURES = Path(__file__).parent / "fixtures"
SURFACE = FIXTURES / "public_surface.txt"
SPAN = "{recording_id: 'keeper', start_s: 0.6, end_s: 1.2}"
CALLS = {
    "search": "'a'",
    "search_phones": "'AH'",
    "search_audio": SPAN,
    "search_like": "'keeper', 0.6, 1.2",
    "explain_search": "'a'",
    "find": "'a'",
    "pronounce": "'a'",
    "repeats": "",
    "key_terms": "",
    "suffix_search": "'AH'",
    "lsh_probe": SPAN,
    "svm_rerank": f"[{SPAN}]",
}


def unpacked(version, folder):
    packed = FIXTURES / f"format-{version}.stddb.xz"
    (path := folder / "old.stddb").write_bytes(lzma.decompress(packed.read_bytes()))
    return path


def place(hits):
    hit = rows(hits)[0]
    return hit["recording_id"], pytest.approx(hit["start_s"], abs=0.15)


@pytest.mark.parametrize("version", range(1, len(sql_files("migrations")) + 1))
def test_a_database_of_each_format_opens_whole(tmp_path, version):
    with stddb.connect(path := unpacked(version, tmp_path), read_only=True) as db:
        assert db.check() == []
        for method in ("auto", "suffix", "lattice"):
            assert place(db.search("lighthouse", method=method)) == ("keeper", 0.6)
        for method in ("auto", "dtw", "rails"):
            assert place(db.search_like("supper", 1, 1.6, method=method)) == ("supper", 1)
        assert place(db.search_audio(CORPUS / "audio" / "sea" / "keeper.ogg"))[0] == "keeper"
        assert column(db.search_phones("F AE N SH AO", top_k=1), "matched") == ["Featherstonehaugh"]
        assert column(db.search("fairy", method="words"), "score") == [pytest.approx(0.25)]
        assert place(db.sql("FROM term_hits")) == ("keeper", 0.6)
        kept = """
            SELECT speaker, born, note, run, d.recording_id, correct
            FROM recordings JOIN judgments USING (recording_id), notes, detections d
        """
        assert db.sql(kept).fetchall() == [("007", 1931, "mine", "may", "supper", False)]
    with stddb.connect(path) as db:
        assert db.add(CORPUS / "example.flac").indexed == ["example"]
        db.remove("supper")
        assert db.check() == []


def test_format_1_is_left_as_it_is_by_reading_and_made_small_by_reindexing(tmp_path):
    def sound_bytes(db):
        return column(db.sql("FROM index_status WHERE layer = 'sound'"), "bytes")[0]

    before = (path := unpacked(1, tmp_path)).read_bytes()
    with stddb.connect(path, read_only=True) as db:
        hits, old_size = rows(db.search("lighthouse")), sound_bytes(db)
        assert db.info()["format"] == 1
    assert path.read_bytes() == before
    with stddb.connect(path) as db:
        assert (db.info()["format"], rows(db.search("lighthouse"))) == (
            len(sql_files("migrations")),
            hits,
        )
        db.reindex()
        assert sound_bytes(db) < 0.6 * old_size
        assert (place(db.search("lighthouse")), db.check()) == (("keeper", 0.6), [])


@pytest.mark.parametrize("read_only", [True, False])
def test_all_that_people_did_in_format_3_is_there(tmp_path, read_only):
    """The release of format 3 made this file. Its page typed "bold whitehouse" over Whisper's "old
    lighthouse", then "greenhouse leans" over "whitehouse stands", and deleted an imported "two"."""
    with stddb.connect(unpacked("3-edited", tmp_path), read_only=read_only) as db:
        assert db.check() == []
        said = "SELECT string_agg(text, ' ') FROM sentences GROUP BY recording_id ORDER BY 1"
        assert db.sql(said).fetchall() == [
            ("The bold greenhouse leans on the rock snorth of Marigik.",),
            ("one three four five six",),
            ("typed first",),
        ]
        assert column(db.search("bold greenhouse leans on", method="words")) == ["keeper"]
        typed = db.sql("SELECT value FROM edits WHERE kind = 'correction'").fetchall()
        assert typed == [("typed first",), ("bold whitehouse",), ("greenhouse leans",), ("",)]
        speakers = ["Keeper", "B", "Visitor", "B", "Interviewer", "NAR"]
        assert column(db.sql("FROM my_turns ORDER BY recording_id, start_s"), "speaker") == speakers
        assert Counter(column(db.sql("FROM edits"), "kind")) == {
            "correction": 4, "speaker_name": 2, "assignment": 1, "mark": 2, "kept_word": 1,
            "redaction": 1,
        }  # fmt: skip
        assert rows(db.sql("FROM corrections")) == [{"note": "mine"}]


def test_what_people_did_in_format_3_can_be_undone(tmp_path):
    with stddb.connect(unpacked("3-edited", tmp_path)) as db:
        db.reindex()
        assert column(db.sql("FROM turns ORDER BY recording_id, start_s"), "speaker")[0] == "Keeper"
        heard = "SELECT heard('keeper', 0, 1.86), heard('letter', 0, 3)"
        db.undo("keeper")
        assert db.sql(heard).fetchall() == [("The bold whitehouse stands", "one three")]
        for name in ("keeper", "letter", "keeper", "keeper"):
            db.undo(name)
        assert db.sql(heard).fetchall() == [("The old lighthouse stands", "one two three")]
        assert column(db.sql("FROM turns WHERE recording_id = 'keeper'"), "speaker") == ["A", "B"]
        db.forget_word("Zorp")
        assert (db.info()["lexicon_words"], db.check()) == (0, [])


def test_other_clients_can_read_the_corrections(tmp_path):
    stddb.connect(path := unpacked("3-edited", tmp_path)).close()
    with duckdb.connect(path, read_only=True) as plain:
        assert column(plain.sql("FROM stddb_public.corrections"), "text")[0] == "typed first"


def test_our_functions_outlast_a_change_of_database(tmp_path):
    with stddb.connect(unpacked(3, tmp_path)) as db:
        db.sql("ATTACH ':memory:' AS other; USE other")
        assert place(db.sql("FROM search('lighthouse')")) == ("keeper", 0.6)


NEW_MACROS, NEW_TABLES = (
    ["explain_search", "find", "key_terms", "repeats"],
    [
        "corrections",
        "edits",
        "redactions",
        "sentences",
        "sources",
        "transcript_spans",
        "turns",
        "unplaced",
    ],
)


@pytest.mark.parametrize("name", NEW_MACROS)
@pytest.mark.parametrize("temp", ["", "TEMP"])
def test_a_users_macro_that_has_a_new_name_stays_theirs(tmp_path, name, temp):
    with stddb.connect(path := unpacked(2, tmp_path)) as db:
        db.sql(f"CREATE {temp} MACRO {name}(x) AS TABLE SELECT x + 1")
        assert db.sql(f"FROM {name}(1)").fetchall() == [(2,)]
    with stddb.connect(path, read_only=True) as db:
        assert temp or db.sql(f"FROM {name}(1)").fetchall() == [(2,)]


@pytest.mark.parametrize("name", NEW_TABLES)
def test_a_users_table_that_has_a_new_name_stays_theirs(tmp_path, name):
    with duckdb.connect(path := unpacked(2, tmp_path)) as plain:
        plain.sql(f"CREATE TABLE {name} AS SELECT 'mine' AS note")
    for read_only in (True, False):
        with stddb.connect(path, read_only=read_only) as db:
            assert rows(db.sql(f"FROM {name}")) == [{"note": "mine"}]
            assert (place(db.search("lighthouse")), db.check()) == (("keeper", 0.6), [])
    with stddb.connect(unpacked(2, tmp_path)) as db:
        db.sql(f"DROP VIEW IF EXISTS main.{name}")  # format 3 put two there, for other clients
        db.sql(f'CREATE TABLE "{name.upper()}" (note TEXT); INSERT INTO {name} VALUES (1)')
        assert rows(db.sql(f"FROM {name}")) == [{"note": "1"}]


def test_a_users_function_called_speaker_at_stays_theirs(tmp_path):
    with stddb.connect(path := unpacked(2, tmp_path)) as db:
        db.sql("CREATE MACRO speaker_at(x) AS x + 1")
    with stddb.connect(path, read_only=True) as db:
        assert db.sql("SELECT speaker_at(1)").fetchall() == [(2,)]


def python_surface():
    yield from (f"python stddb.{name}" for name in stddb.__all__)
    methods = {f"Database.{n}": f for n, f in vars(stddb.Database).items() if n[0] != "_"}
    for name, function in {"connect": stddb.connect, **methods}.items():
        if isinstance(function, property):
            yield f"python {name}"
            continue
        for place, given in enumerate(inspect.signature(function).parameters.values()):
            default = "" if given.default is given.empty else f"={given.default!r}"
            where = place if given.kind == given.POSITIONAL_OR_KEYWORD else given.kind.description
            yield f"python {name} {where} {given.name}{default}"
    yield from (f"python report.{field.name}" for field in fields(Report))
    yield from (f"option {name}={option.default!r}" for name, option in OPTIONS.items())
    yield from (f"method {name}" for name in METHODS)


def choices(hint):
    if isinstance(hint, str | EnumType):
        return [hint] if isinstance(hint, str) else list(hint)
    return [choice for part in get_args(hint) for choice in choices(part)]


def command_surface():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        arguments = [own.name for own in command.params if not own.opts[0].startswith("-")]
        yield from (f"command {name} {place} {own}" for place, own in enumerate(arguments))
        for own in command.params:
            flags = [flag for flag in (*own.opts, *own.secondary_opts) if flag.startswith("-")]
            yield from (f"command {name} {flag}" for flag in flags)
            hint = get_type_hints(inspect.unwrap(command.callback))[own.name]
            yield from (f"command {name} {flags[0]} {choice}" for choice in choices(hint))


def sql_surface(db):
    macros = """
        SELECT function_name, parameters FROM duckdb_functions() WHERE database_name LIKE 'stddb_%'
    """
    for name, parameters in db.sql(macros).fetchall():
        if not name.startswith("stddb_"):
            yield from (f"function {name} {place} {own}" for place, own in enumerate(parameters))
    sources = {name: f"{name}({arguments})" for name, arguments in CALLS.items()}
    sources |= {name: name for (name,) in db.sql("SHOW TABLES").fetchall()}
    for name, source in sources.items():
        described = db.sql(f"DESCRIBE FROM {source}").fetchall()
        yield from (f"column {name} {n} {own[0]} {own[1]}" for n, own in enumerate(described))
    yield from (f"info {name}" for name in db.info())


def surface(folder):
    with stddb.connect(folder / "new.stddb") as db:
        return {*python_surface(), *command_surface(), *sql_surface(db)}


def test_the_public_names_and_their_arguments_are_pinned(tmp_path):
    pinned, present = set(SURFACE.read_text(encoding="utf-8").splitlines()), surface(tmp_path)
    assert sorted(pinned ^ present) == [], "if this is meant, run this file"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = surface(Path(scratch))
    in_order = sorted(lines, key=lambda line: re.sub(r" (\d) ", r" 0\1 ", line))
    SURFACE.write_text("".join(f"{line}\n" for line in in_order), encoding="utf-8")
