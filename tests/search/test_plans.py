"""Plans, their account of themselves, and the options and tuning that they read."""

import csv
import inspect
import io
import json
import shutil

import numpy as np
import pytest
import typer
from conftest import CORPUS, column, rows

import stddb
from stddb.acoustic.tuning import Tuning
from stddb.commands.main import app
from stddb.models import catalogue
from stddb.scoring.calibration import weighted
from stddb.scoring.hits import Hits
from stddb.search.candidates.table import Candidates
from stddb.search.options import OPTIONS
from stddb.server.searches import Parameters

TYPED = "transcript_matches sieve anchors viterbi acoustic coverage rivals own_calibration".split()
TYPED += ["transcript", "corpus_size", "weakest_word", "written_places"]
ENDING = ["best", "light_feedback", "decide"]


def test_explain_has_a_row_for_each_stage_and_each_takes_what_the_last_gave(demo):
    steps = rows(demo.sql("FROM explain_search('harvest', top_k := 3)"))
    assert list(steps[0]) == ["step", "stage", "candidates_in", "candidates_out", "ms"]
    assert [step["stage"] for step in steps] == ["parse", *TYPED, *ENDING]
    assert [step["step"] for step in steps] == list(range(1, len(steps) + 1))
    assert [s["candidates_in"] for s in steps[1:]] == [s["candidates_out"] for s in steps[:-1]]
    assert steps[-1]["candidates_out"] == 3
    assert all(step["ms"] >= 0 for step in steps)


def test_explain_follows_the_method_and_the_kind_of_query(demo, demo_file, run):
    by_suffix = demo.explain_search(phones="HH AA R V", method="suffix")
    assert column(by_suffix, "stage") == ["parse", "suffix_array", "best", "decide"]
    spoken = ["parse", "scan", "sieve", "dtw", "fusion", "calibration", "as_typed", *ENDING]
    example = str(CORPUS / "example.flac")
    assert column(demo.sql("FROM explain_search(example := ?)", [example]), "stage") == spoken
    status, out, _ = run("search", demo_file, "--audio", example, "--explain", "--format", "csv")
    assert (status, [row["stage"] for row in csv.DictReader(io.StringIO(out))]) == (0, spoken)
    assert run("search", demo_file, "harvest", "--explain", "--format", "vtt")[0] == 1
    with pytest.raises(stddb.StddbError, match="give one of"):
        demo.explain_search("harvest", phones="AH")


def test_an_archives_stages_are_the_sums_of_its_files(archive_folder):
    def sifted(path):
        with stddb.connect(path, read_only=True) as db:
            steps = db.sql("FROM explain_search('harvest', method := 'suffix', top_k := 500)")
            return rows(steps.filter("stage = 'suffix_array'"))[0]["candidates_out"]

    assert sifted(archive_folder) == sum(map(sifted, archive_folder.rglob("*.stddb"))) > 0


def test_a_column_that_no_stage_wrote_is_an_error():
    found = Candidates(Hits._make(np.ones((4, 2), int))).with_columns(
        {"cost": np.array([1.0, 2.0])}
    )
    assert weighted(found.columns, {"cost": 2, "constant": 1}).tolist() == [3, 5]
    with pytest.raises(stddb.StddbError, match="no stage wrote the column 'cots'"):
        weighted(found.columns, {"cots": 2})


def test_each_option_reaches_every_interface(demo):
    flags = {p.name for p in typer.main.get_command(app).commands["search"].params}
    query = "SELECT parameters FROM duckdb_functions() WHERE function_name = 'explain_search'"
    ((in_sql,),) = demo.sql(query).fetchall()
    for name, option in OPTIONS.items():
        assert name in flags
        assert f"{name}: " in inspect.getdoc(stddb.Database.search)
        assert (name in in_sql, name in Parameters.model_fields) == (
            bool(option.subjects),
            option.over_http,
        )


def test_a_models_tuning_goes_with_it_into_the_database(tmp_path):
    def best_score(name, tuning):
        folder = shutil.copytree(catalogue.BUNDLED_FOLDER, tmp_path / name)
        (folder / "tuning.json").unlink()
        if tuning is not None:
            (folder / "tuning.json").write_text(json.dumps(tuning))
        with stddb.connect(tmp_path / f"{name}.stddb") as db:
            db.add(CORPUS / "audio" / "sea", model=folder)
            shutil.rmtree(folder)
            return column(db.search_like("keeper", 0.6, 1.2, top_k=3), "score")[2]

    lacking = best_score("lacking", None)
    assert best_score("same", {"spoken_offset": -0.5}) == lacking
    assert best_score("lower", {"spoken_offset": -3}) < lacking / 2
    with pytest.raises(stddb.StddbError, match=r"tuning\.json: it must hold an object with some"):
        best_score("misspelt", {"spoken_ofset": 0})


@pytest.mark.parametrize("text", ['{"edit_weight": "3"}', '{"warp_penalties": 1}', "[", "[]"])
def test_a_faulty_tuning_is_refused(text):
    with pytest.raises(ValueError, match=r"must|Expecting"):
        Tuning.parse(text.encode(), "log_mel")
