"""The command line."""

import csv
import io
import json
import shlex
import shutil
import subprocess
import sys

import pyarrow.parquet
import pytest
from conftest import CORPUS, save, saying, speech, write_ctm

import stddb

EXAMPLE = CORPUS / "example.flac"


def in_another_process(*arguments):
    command = [sys.executable, "-m", "stddb", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=False, cwd=CORPUS.parent.parent)


def test_the_demo_prints_commands_that_can_be_repeated(run, tmp_path, real_default, real_words):
    status, output, _ = run("demo", tmp_path / "my demo")
    commands = [shlex.split(line) for line in output.splitlines() if line.startswith("$ ")]
    assert (status, len(commands)) == (0, 6)
    assert len(output.splitlines()) < 50
    assert commands[-1][-2:] == ["serve", str(tmp_path / "my demo" / "demo.stddb")]
    who, join = (run(*own[own.index("sql") :])[1] for own in commands[-3:-1])
    assert (who in output, join in output) == (True, True)
    assert all(
        said in who for said in ("Speaker 1", "Speaker 2", "Let us begin with your childhood.")
    )
    assert join.count("farm ") == 3
    named = output.partition("# Say a word")[0]
    assert all(name in named for name in saying("Marrowick"))
    assert sum(path.stat().st_size for path in CORPUS.rglob("*")) < 1_000_000


def test_every_way_to_ask(run, demo_file, tmp_path):
    (tmp_path / "terms.txt").write_text("harvest\n")
    (tmp_path / "examples" / "crop").mkdir(parents=True)
    for name in ("one.flac", "crop/a.flac", "crop/b.flac"):
        shutil.copy(EXAMPLE, tmp_path / "examples" / name)
    for question, queries in [
        (["harvest"], ["harvest"]),
        (["--terms", tmp_path / "terms.txt"], ["harvest"]),
        (["--phones", "HH AA R V AH S T"], ["HH AA R V AH S T"]),
        (["--audio", EXAMPLE, "--method", "rails", "--beam", 50], [str(EXAMPLE)]),
        (["--examples", tmp_path / "examples"], ["one", "crop"]),
        (["--like", "farm/supper:0.78-1.3"], ["farm/supper:0.78-1.3"]),
    ]:
        status, output, _ = run(
            "search",
            demo_file,
            *question,
            "--top-k",
            1,
            "--where",
            "topic = 'town'",
            "--format",
            "csv",
        )
        hits = [(row["query"], row["recording_id"]) for row in csv.DictReader(io.StringIO(output))]
        assert (status, hits) == (0, [(query, "town/festival") for query in queries])


def test_one_bad_term_does_not_lose_the_rest(run, demo_copy, tmp_path):
    (tmp_path / "terms.txt").write_text("???\nharvest\n")
    status, output, messages = run(
        "search", demo_copy, "--terms", tmp_path / "terms.txt", "--format", "json", "--save", "r"
    )
    assert (status, len(messages.splitlines())) == (1, 1)
    assert "terms.txt: the term '???' is empty" in messages
    assert json.loads(output)[0]["recording_id"] in saying("harvest")
    assert (
        run("sql", demo_copy, "SELECT DISTINCT query FROM detections", "--format", "csv")[1]
        == "query\nharvest\n"
    )


def test_many_programs_search_at_once_and_a_writer_is_told(demo_copy):
    with stddb.connect(demo_copy, read_only=True):
        reader = in_another_process("search", demo_copy, "harvest", "--format", "parquet")
        writer = in_another_process("remove", demo_copy, "sea/nets")
    hits = pyarrow.parquet.read_table(io.BytesIO(reader.stdout))
    assert (reader.returncode, reader.stderr) == (0, b"")
    assert hits["recording_id"][0].as_py() in saying("harvest")
    assert (writer.returncode, len(writer.stderr.splitlines())) == (1, 1)
    assert b"in use by" in writer.stderr


def test_add_reports_failures_in_its_status(run, tmp_path):
    save(tmp_path / "audio" / "good.wav", speech("sea/keeper"))
    (tmp_path / "audio" / "bad.wav").touch()
    status, output, messages = run("add", tmp_path / "c.stddb", tmp_path / "audio")
    assert (status, output) == (1, "")
    assert messages.splitlines() == [
        f"stddb: {tmp_path / 'audio' / 'bad.wav'}: the file is empty",
        "stddb: indexed 1 recording; 1 problem",
    ]


def test_import_info_reindex_and_remove(run, tmp_path):
    path = tmp_path / "c.stddb"
    assert run("import", path, write_ctm(tmp_path / "t.ctm", a="one", b="two"))[0] == 0
    assert run("reindex", path)[0] == run("remove", path, "a")[0] == 0
    facts = json.loads(run("info", path, "--format", "json")[1])
    assert (facts["recordings"], [layer["layer"] for layer in facts["layers"]]) == (
        1,
        ["words", "word_lattices"],
    )
    assert "recordings       1" in run("info", path)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_sql_reads_a_script_that_writes(run, demo_copy, monkeypatch, encoding):
    script = "INSERT INTO terms VALUES ('café; bar');\r\nSELECT term FROM terms;".encode(encoding)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(script), "cp1252"))
    assert run("sql", demo_copy, "--format", "csv") == (0, "term\ncafé; bar\n", "")


def test_wildcards_that_the_shell_left_are_expanded(run, tmp_path):
    assert run("add", tmp_path / "a.stddb", CORPUS / "audio" / "*" / "ba*.ogg")[0] == 0
    query = "SELECT recording_id FROM recordings ORDER BY 1"
    listed = run("sql", tmp_path / "a.stddb", query, "--format", "csv")[1]
    assert listed.split()[1:] == ["bakery", "band", "barley"]


def test_the_prompt_goes_on_after_an_error(run, demo_copy, monkeypatch):
    typed = io.StringIO(
        "FROM nowhere;\nINSERT INTO terms\nVALUES ('a;\nb');\nSELECT len(term) + 38 FROM terms;\n"
    )
    monkeypatch.setattr(typed, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stdin", typed)
    status, output, messages = run("sql", demo_copy)
    assert status == 0
    assert "42" in output
    assert "nowhere does not exist" in messages


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["search", "NEW", "word"], "no such database"),
        (["sql", "NEW", "CREATE TABLE t (a INT)"], "no such database"),
        (["remove", "NEW", "a"], "no such database"),
        (["sql", "DB", "SELECT 'caf\udce9'"], "not valid text"),
        (["add", "NEW", CORPUS / "audio", "--metadata", "absent.csv"], "absent.csv: No such file"),
        (["add", "NEW", CORPUS / "audio", "--model", "absent"], "absent: no such model folder"),
        (["search", "DB"], "give one of TERM"),
        (["search", "DB", ""], "is empty"),
        (["search", "DB", "--like", "a:1"], "write ID:START-END"),
        (["search", "DB", "a", "--where", "year >"], "where 'year >'"),
        (["sql", "DB", "FROM search_phones('Q9')"], "Q9"),
        (["sql", "DB", "SELEC 1"], "syntax error"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(run, demo_file, tmp_path, arguments, cause):
    paths = {"NEW": tmp_path / "new.stddb", "DB": demo_file}
    status, output, messages = run(*(paths.get(argument, argument) for argument in arguments))
    assert (status, output, len(messages.splitlines())) == (1, "", 1)
    assert cause in messages
    assert list(tmp_path.iterdir()) == []
