"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import duckdb
import pytest
import typer
from conftest import sentences

import stddb
from stddb.commands.demo import CORPUS
from stddb.commands.main import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    scripts = (re.sub(r"\\?\n +", " ", block) for block in blocks(page, "sh"))
    lines = (shlex.split(line, comments=True) for script in scripts for line in script.splitlines())
    return [line[1:] for line in lines if line[:1] == ["stddb"]]


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    """A folder with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(CORPUS / "audio", "recordings")
    shutil.copy(CORPUS / "example.flac", "example.wav")
    Path("speakers.csv").write_text(
        (CORPUS / "recordings.csv").read_text(encoding="utf-8").replace("voice", "speaker")
    )
    Path("names.txt").write_text("Marrowick\n")


def test_the_readme(run, newcomer, real_words):
    examples = [command for command in commands(PAGES[0]) if command != ["serve"]]
    assert [run(*command)[0] for command in examples] == [0] * 7
    exec(*blocks(PAGES[0], "python"), found := {})
    assert len(found["hits"]) == 20


def test_the_cookbook(demo_file, newcomer, capsys):
    page = ROOT / "docs" / "cookbook.md"
    for name, text in sentences().items():
        Path("recordings", f"{name}.srt").write_text(f"1\n00:00:00,000 --> 00:00:30,000\n{text}\n")
    with stddb.connect(shutil.copy(demo_file, "demo.stddb")) as db:
        db.import_files(
            "recordings",
        )
        for statement in duckdb.extract_statements("".join(blocks(page, "sql"))):
            result = db.sql(statement.query)
            assert statement.type.name != "SELECT" or result.fetchall(), statement.query
    exec(*blocks(page, "python"), {})
    assert "lighthouse" in capsys.readouterr().out


def test_every_other_command_line_parses():
    examples = [command for page in PAGES[1:] for command in commands(page)]
    examples += [
        shlex.split(command.help.split("Example: stddb")[1]) for command in COMMANDS.values()
    ]
    for name, *arguments in examples:
        assert COMMANDS[name].make_context(name, arguments).params


def test_the_shell_completes_commands(run, monkeypatch):
    for name, value in {
        "_STDDB_COMPLETE": "complete_bash",
        "COMP_WORDS": "stddb e",
        "COMP_CWORD": "1",
    }.items():
        monkeypatch.setenv(name, value)
    assert run()[1].split() == ["export", "evaluate"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists()
        titles = (
            re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            if anchor
            else [""]
        )
        assert anchor in [title.lower().replace("`", "").replace(" ", "-") for title in titles]
