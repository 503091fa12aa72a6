"""Pairing, the figures, and ``stddb evaluate``."""

import csv
import json
from itertools import product

import numpy as np
import pytest
from conftest import SHARED, rows, write_ctm

import stddb
from stddb.scoring.assignment import pair
from stddb.scoring.metrics import Figures, Trial, curves, figures

SAMPLES = SHARED / "formats"
NIST_CASES = [
    pytest.param(table.parent, case, id=case["case"])
    for table in sorted(SAMPLES.glob("nist_kws*/EXPECTED.tsv"))
    for case in csv.DictReader(table.read_text(encoding="utf-8").splitlines(), delimiter="\t")
]


@pytest.mark.parametrize("seed", range(25))
def test_pairing_is_the_best_of_all_pairings(seed):
    random = np.random.default_rng(seed)
    hits, true = (
        random.uniform(0, 4, (n, 1)) + random.uniform(0.1, 0.6, (n, 1)) * [0, 1] for n in (5, 3)
    )
    scores = random.integers(3, size=5).astype(float)

    def merit(partners):
        pairs = [(n, k) for n, k in enumerate(partners) if k >= 0]
        is_near = all(true[k, 0] - 0.5 <= hits[n].mean() <= true[k, 1] + 0.5 for n, k in pairs)
        if not is_near or len({k for _, k in pairs}) < len(pairs):
            return (-1,)
        overlap = sum(min(hits[n, 1], true[k, 1]) - max(hits[n, 0], true[k, 0]) for n, k in pairs)
        return len(pairs), sum(scores[n] for n, _ in pairs), round(overlap, 9)

    assert merit(pair(hits, scores, true)) == max(map(merit, product(range(-1, 3), repeat=5)))


def test_figures_worked_by_hand():
    # Half an hour. One term is said 4 times, with hits right, wrong, right; one once, with none.
    found = Trial.ranked(
        np.array([0.9, 0.8, 0.4]), np.array([1, 0, 1]) > 0, np.array([1, 1, 0]) > 0, 4
    )
    unfound = Trial(np.zeros(0), np.zeros(0, bool), np.zeros(0, bool), 1)
    unsaid = found._replace(right=np.zeros(3, bool), occurrences=0)
    alarm = 999.9 / 1796
    expected = Figures(
        *(2, 5, 1, 1, 4),
        atwv=(1 / 4 - alarm) / 2,
        mtwv=1 / 8,
        otwv=1 / 8,
        stwv=1 / 4,
        map=(1 + 2 / 3) / 4 / 2,
        p_at_n=1 / 4,
        p_at_10=0.1,
        fom=(1 / 4 + 4 * 2 / 4) / 5 / 2,
    )
    assert figures([found, unfound, unsaid], 1800, 999.9) == pytest.approx(expected)
    assert figures([unsaid], 1800, 999.9).atwv is None
    drawn = curves([found, unfound], 1800)
    assert drawn.precisions == pytest.approx([1, 1 / 2, 2 / 3])
    assert drawn.miss_rates == pytest.approx([7 / 8, 7 / 8, 3 / 4])


@pytest.mark.parametrize(("folder", "case"), NIST_CASES)
def test_it_equals_kwseval(run, folder, case):
    files = {"kwslist": "kwslist", "ecf": "ecf", "kwlist": "kwlist", "reference": "rttm"}
    flags = [part for flag, key in files.items() for part in (f"--{flag}", folder / case[key])]
    status, output, _ = run("evaluate", *flags, "--format", "json")
    found = json.loads(output)
    assert status == 0
    for name in ("atwv", "mtwv", "otwv", "stwv"):
        assert f"{found[name]:.4f}" == case[name.upper()]
    assert [found[n] for n in ("terms", "occurrences", "correct", "false_alarms")] == [
        int(case[n]) for n in ("terms", "targets", "correct", "fa")
    ]


@pytest.fixture
def scored(tmp_path):
    """The recogniser heard "boat" once for "coat", and missed one "new york"."""
    heard = {"a": "a boat in new york", "b": "my boat on new ground", "c": "boat"}
    with stddb.connect(path := tmp_path / "a.stddb") as db:
        db.import_files(write_ctm(tmp_path / "heard.ctm", **heard))
        db.sql("ALTER TABLE recordings ADD COLUMN town VARCHAR")
        db.sql("UPDATE recordings SET town = 'to ' || recording_id, duration_s = 1800")
        db.search(["boat", "New York", "zebra"], method="words", save="may")
    said = {"a": "a boat in New York.", "b": "my coat on new york"}
    return path, "--run", "may", "--reference", write_ctm(tmp_path / "said.ctm", **said)


def test_a_run_is_scored_overall_and_by_any_column(run, scored, tmp_path):
    (terms := tmp_path / "terms.csv").write_text("Term;Kind\nboat;word\nNew York;phrase\n")
    groups = ["--by", "term", "--by", "kind", "--by", "town", "--terms", terms]
    plot = tmp_path / "curves.png"
    status, output, messages = run("evaluate", *scored, *groups, "--plot", plot, "--format", "json")
    found = json.loads(output)
    assert (status, found["terms"]) == (0, 2)
    assert found["atwv"] == pytest.approx((1 - 999.9 / 3599 + 1 / 2) / 2)
    recalls = {row["value"]: row["stwv"] for row in found["groups"]}
    assert recalls == {
        "boat": 1,
        "New York": 0.5,
        "zebra": None,
        "": None,
        "word": 1,
        "phrase": 0.5,
        "to a": 1,
        "to b": 0,
    }
    assert "not scored: 'c'" in messages
    assert plot.read_bytes().startswith(b"\x89PNG")
    with stddb.connect(scored[0]) as db:
        assert rows(db.evaluate("may", scored[-1]))[0]["atwv"] == found["atwv"]
        assert db.sql(
            "SELECT query, recording_id, verdict FROM verdicts ORDER BY ALL"
        ).fetchall() == [
            ("New York", "a", "correct"),
            ("New York", "b", "miss"),
            ("boat", "a", "correct"),
            ("boat", "b", "false_alarm"),
        ]


def test_a_reference_of_other_recordings_is_an_error_with_an_id_from_each(run, scored, tmp_path):
    status, output, messages = run(
        "evaluate", *scored[:-1], write_ctm(tmp_path / "x.ctm", other="boat")
    )
    assert (status, output) == (1, "")
    assert "it has 'other', and the run has 'a'" in messages


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--by", "age"], "cannot group by 'age'"),
        (["--run", "june"], "it has 'may'"),
        (["--plot", "a.doc"], ".png"),
    ],
)
def test_a_mistake_gets_a_line(run, scored, flags, cause):
    status, _, messages = run("evaluate", *scored, *flags)
    assert status == 1
    assert cause in messages


def test_nists_rules_on_a_case_worked_out_by_hand(run, tmp_path):
    """T is 4,000 + 2,000 / 2 s, since both channels count once and a split call counts half.

    "boat" occurs twice; a third lies outside the excerpts. It has one right YES, a second YES at
    the same place, a right NO, and a hit outside. "new york" occurs once, since the other two have
    a long gap and two speakers; its YES is 0.5 s off. "absent" never occurs, and is left out.
    """
    excerpts = [("a", 1, 4000, "bnews"), ("a", 2, 4000, "bnews"), ("b", 1, 2000, "splitcts")]
    said = [
        ("a", 10, "boat", "x"), ("b", 20, "boat", "x"), ("b", 2500, "boat", "x"),
        ("a", 30, "new", "x"), ("a", 31.5, "york", "x"), ("a", 40, "new", "x"),
        ("a", 41.6, "york", "x"), ("a", 50, "new", "x"), ("a", 51, "york", "y"),
    ]  # fmt: skip
    hits = {
        "boat": [
            ("a", 10, 0.9, "YES"),
            ("a", 10.2, 0.8, "YES"),
            ("b", 20, 0.3, "NO"),
            ("b", 2500, 1, "YES"),
        ],
        "new york": [("a", 32.5, 0.7, "YES"), ("a", 40, 0.2, "NO")],
        "absent": [("a", 60, 0.95, "YES")],
    }
    hit = '<kw file="{}" channel="1" tbeg="{}" dur="1" score="{}" decision="{}"/>'
    excerpt = '<excerpt audio_filename="{}" channel="{}" tbeg="0" dur="{}" source_type="{}"/>'
    terms = (f'<kw kwid="{n}"><kwtext>{term}</kwtext></kw>' for n, term in enumerate(hits))
    lists = (
        f'<detected_kwlist kwid="{n}">{"".join(hit.format(*h) for h in own)}</detected_kwlist>'
        for n, own in enumerate(hits.values())
    )
    files = {
        "ecf": f"<ecf>{''.join(excerpt.format(*own) for own in excerpts)}</ecf>",
        "kwlist": f"<kwlist>{''.join(terms)}</kwlist>",
        "kwslist": f"<kwslist>{''.join(lists)}</kwslist>",
        "reference": "".join("LEXEME {} 1 {} 1 {} lex {} <NA>\n".format(*own) for own in said),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    flags = [part for name in files for part in (f"--{name}", tmp_path / name)]
    (figures,) = csv.DictReader(run("evaluate", *flags, "--format", "csv")[1].splitlines())
    false_alarm = 999.9 / (5000 - 2)
    assert float(figures["atwv"]) == pytest.approx((0.5 - false_alarm + 1) / 2, abs=1e-4)
    assert float(figures["mtwv"]) == pytest.approx((1 - false_alarm + 1) / 2, abs=1e-4)
    assert float(figures["stwv"]) == 1
