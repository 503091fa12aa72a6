"""The layout and the manual."""

import ast
import inspect
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import typer

import stddb
from stddb.commands.main import app
from stddb.search.options import OPTIONS

ROOT = Path(__file__).parent.parent
DOWNWARD = (
    "__main__ commands server __init__ database engine cluster archive "
    "training evaluation exporting ingest contents search transcripts store asr layers formats "
    "models speakers acoustic phonetics methods scoring features audio runtime errors version"
).split()


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", DOWNWARD)
def test_imports_run_downward(part):
    paths = [*(ROOT / "stddb" / part).rglob("*.py"), *(ROOT / "stddb").glob(f"{part}.py")]
    imported = [name.split(".") for path in paths for name in imports(path)]
    assert paths
    assert {name[1] for name in imported if name[0] == "stddb"} <= set(
        DOWNWARD[DOWNWARD.index(part) :]
    )
    forbidden = {"torch"} if part != "training" else set()
    forbidden |= {"duckdb", "pathlib"} if part in ("methods", "scoring") else set()
    assert forbidden.isdisjoint(name[0] for name in imported)


def test_every_part_has_its_place_in_that_order():
    modules = (ROOT / "stddb").rglob("*.py")
    assert {path.relative_to(ROOT).parts[1].removesuffix(".py") for path in modules} == {*DOWNWARD}


def test_no_two_classes_share_a_name():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "stddb").rglob("*.py"))
    names = Counter(re.findall(r"^class (\w+)", "\n".join(sources), re.MULTILINE))
    assert names["Database"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_the_reference_names_every_command_flag_option_and_method():
    reference = set(
        re.findall(r"[\w-]+", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    )
    commands = typer.main.get_command(app).commands
    flags = {
        flag
        for c in commands.values()
        for p in c.params
        for flag in p.opts
        if flag.startswith("--")
    }
    methods = {name for name in vars(stddb.Database) if not name.startswith("_")}
    assert {*commands, *flags, *methods, *OPTIONS} <= reference


def modules():
    """Each of ours, with those of ours that it imports, however late."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "stddb").rglob("*.py")
    }
    return {
        module: {own for name in imports(path) for own in (name, name.rpartition(".")[0])}
        & paths.keys()
        for module, path in paths.items()
    }


def test_no_files_import_each_other():
    assert len(list(TopologicalSorter(modules()).static_order())) > 400


def test_the_clients_write_only_through_the_engine():
    clients = "stddb.database", "stddb.commands", "stddb.server"
    used = {
        own for module, names in modules().items() if module.startswith(clients) for own in names
    }
    assert "stddb.engine.editing" in used
    assert [name for name in used if name.startswith(("stddb.store", "stddb.ingest"))] == []


def test_only_the_store_has_sql_on_our_tables():
    tables = "recordings|segments|words|phones|terms|runs|detections|judgments|verdicts|stddb_index"
    pattern = re.compile(rf"\b(FROM|INTO|UPDATE|JOIN|TABLE)\s+({tables})\b")
    paths = (path for path in (ROOT / "stddb").rglob("*.py") if "store" not in path.parts)
    having = {path.name for path in paths if pattern.search(path.read_text(encoding="utf-8"))}
    assert having == {"demo.py", "sql.py"}  # they show users SQL of their own


def test_the_references_signatures_fit_the_methods():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8").partition("## Python")[2]
    shown = re.findall(r"`(\w+)\(([^`]*)\)`", text)
    assert len(shown) > 30
    for name, arguments in shown:
        signature = inspect.signature(getattr(stddb.Database, name))
        given = [own for own in arguments.split(", ") if own]
        named = {own.removesuffix("="): None for own in given if own.endswith("=")}
        placed = [own.partition("=")[0] for own in given if not own.endswith("=")]
        bound = signature.bind("self", *placed, **named).arguments
        assert [bound[own] for own in placed] == placed, name
