"""The query language, and its operators beside plain loops."""

import csv
import io
from itertools import product

import duckdb
import numpy as np
import pytest
from conftest import column, rows, saying, write_ctm

import stddb
from stddb.scoring import operators
from stddb.scoring.hits import Hits
from stddb.search.expression import parse_expression
from stddb.search.query import Compound, Operation

HARVEST, LIGHTHOUSE = saying("harvest"), saying("lighthouse")


def bracketed(node):
    if isinstance(node, Compound):
        return bracketed(node.root)
    if not isinstance(node, Operation):
        return f"{type(node).__name__[0]}:{node.name}"
    seconds = f"/{node.seconds:g}" * (node.operator == "NEAR")
    return f"({bracketed(node.left)} {node.operator}{seconds} {bracketed(node.right)})"


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("rock and roll", "T:rock and roll"),
        ('"this OR that"', "T:this OR that"),
        ("a OR b AND c NOT d NEAR e", "(T:a OR (T:b AND (T:c NOT (T:d NEAR/10 T:e))))"),
        ("(a OR b) NEAR/2.5 new york", "((T:a OR T:b) NEAR/2.5 T:new york)"),
        ("a AND NOT b AND c", "((T:a NOT T:b) AND T:c)"),
        ("a NOT b NOT c", "((T:a NOT T:b) NOT T:c)"),
        ("“new york” OR /K AE T/", "(T:new york OR P:K AE T)"),
        ("and/or ORANGE NEARBY|*ness", "T:and/or ORANGE NEARBY|*ness"),
        ('"harv"* AND(x)', "(T:harv* AND T:x)"),
    ],
)
def test_parsing(text, tree):
    assert bracketed(parse_expression(text)) == tree


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("a OR", "a term is missing, at character 5: a OR>>>"),
        ("a OR AND b", "a term is missing, at character 6: a OR >>>AND b"),
        (
            "NOT a",
            "NOT needs a term before it, as in: harvest NOT barley, at character 1: >>>NOT a",
        ),
        ("a AND (b OR c", "this bracket is never closed, at character 7: a AND >>>(b OR c"),
        ("a) OR b", "this bracket closes nothing, at character 2: a>>>) OR b"),
        ('a OR "b', 'this " is never closed, at character 6: a OR >>>"b'),
        ("a /K AE", "this / is never closed, at character 3: a >>>/K AE"),
        ('"a" b', 'OR, AND, NOT or NEAR is missing, at character 5: "a" >>>b'),
        ("a NEAR/x b", "write NEAR/10, with up to 3600 seconds, at character 3: a >>>NEAR/x b"),
        ("", "a term is missing, at character 1: >>>"),
    ],
)
def test_a_mistake_is_pointed_at(text, line):
    with pytest.raises(stddb.StddbError) as error:
        parse_expression(text)
    assert str(error.value) == line


@pytest.mark.parametrize("text", ["(" * 500 + "a", " OR ".join(["a"] * 5000)])
def test_a_huge_query_is_refused(text):
    with pytest.raises(stddb.StddbError, match=r"too deeply|at most 50"):
        parse_expression(text)


@pytest.mark.parametrize("seed", range(10))
def test_the_operators_equal_plain_loops(seed):
    random, recordings = np.random.default_rng(seed), np.array([0, 0, 1, 2])
    slots = random.permutation(60)[:24]  # no two places overlap
    places = Hits(random.integers(0, 4, 24), 1000 * slots, 1000 * slots + 500, random.random(24))
    sides = [np.arange(12), np.arange(12, 24)]
    a, b = (operators.Fulfilments.of_leaf(places.take(n), n, recordings) for n in sides)
    left, right = (list(zip(*places.take(n), strict=True)) for n in sides)

    def anywhere(side, track):
        return 1 - np.prod([1 - p for t, _, _, p in side if recordings[t] == recordings[track]])

    def same(found, expected):
        assert np.array(sorted(zip(*found.places, strict=True))) == pytest.approx(
            np.array(sorted(expected))
        )

    same(operators.either(a, b), left + right)
    same(
        operators.without(a, b, recordings),
        [(*x[:3], x[3] * (1 - anywhere(right, x[0]))) for x in left],
    )
    pairs = ((left, right), (right, left))
    same(
        operators.both(a, b, recordings),
        [(*x[:3], x[3] * anywhere(other, x[0])) for side, other in pairs for x in side],
    )
    ordered = (sorted(pair, key=lambda place: place[1]) for pair in product(left, right))
    near = [
        (x[0], x[1], y[2], x[3] * y[3])
        for x, y in ordered
        if recordings[x[0]] == recordings[y[0]] and y[1] - x[2] <= 7500
    ]
    same(operators.near(a, b, recordings, 7500), near)


def likely(hits):
    return sorted(hit["recording_id"] for hit in rows(hits) if hit["score"] > 0.3)


def test_each_operator_in_a_file_and_an_archive(base, archive_folder):
    with stddb.connect(archive_folder, read_only=True) as archive:
        for db in (base, archive):
            assert likely(db.find("barley OR lighthouse")) == sorted({"farm/barley", *LIGHTHOUSE})
            assert likely(db.find("lighthouse AND grandmother")) == ["sea/lamp"] * 2
            assert likely(db.find("lighthouse NOT (grandmother OR /F EH R IY/)")) == ["sea/keeper"]
            assert likely(db.find("grandmother NEAR/2 lighthouse")) == ["sea/lamp"]
            assert likely(db.find("grandmother NEAR/0.1 evening")) == []
            assert rows(db.find("the old lighthouse")) == rows(db.search("the old lighthouse"))


def test_a_near_row_spans_both_and_its_score_is_their_product(base):
    first, second = (
        rows(base.search(term, among="sea/lamp"))[0] for term in ("grandmother", "evening")
    )
    (hit,) = rows(
        base.sql("FROM find('evening NEAR grandmother', among := 'sea/lamp', top_k := 1)")
    )
    assert (hit["start_s"], hit["end_s"]) == (first["start_s"], second["end_s"])
    assert hit["score"] == pytest.approx(first["score"] * second["score"])
    assert (hit["query"], hit["matched"]) == (
        "evening NEAR grandmother",
        f"{first['matched']} … {second['matched']}",
    )


def test_not_sees_what_a_cut_would_hide(db, tmp_path):
    said = {f"r{n}": "river and mountain" for n in range(400)} | {"x": "river and valley"}
    db.import_files(write_ctm(tmp_path / "a.ctm", **said))
    assert likely(db.find("river NOT mountain", top_k=5)) == ["x"]


def test_a_mark_on_a_row_holds(demo_copy):
    with stddb.connect(demo_copy) as db:
        asked = "SELECT query, recording_id, channel, start_s, end_s"
        query = "FROM find('grandmother NEAR lighthouse', top_k := 1)"
        (before,) = db.sql(f"{asked} {query}").fetchall()
        db.sql(f"INSERT INTO judgments {asked}, false {query}")
        assert before not in db.sql(f"{asked} {query}").fetchall()


def test_the_command_and_sql(demo, demo_copy, run):
    status, out, _ = run(
        "find", demo_copy, "harvest AND barley", "--format", "csv", "--save", "both"
    )
    assert (status, next(csv.DictReader(io.StringIO(out)))["recording_id"]) == (0, "farm/barley")
    assert "combine" in run("find", demo_copy, "harvest OR barley", "--explain")[1]
    assert run("find", demo_copy, "harvest AND")[::2] == (
        1,
        "stddb: a term is missing, at character 12: harvest AND>>>\n",
    )
    assert set(column(demo.sql("FROM find(['harvest', NULL, 'lamp OR sand'])"), "query")) == {
        "harvest",
        "lamp OR sand",
    }
    with pytest.raises(duckdb.Error, match="unknown phone"):
        demo.sql("FROM find('harvest OR /Q Q Q9x/')").fetchall()
