"""Hits for other tools, read back by independent libraries."""

import csv
import html
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet as pq
import pympi
import pytest
import soundfile
import webvtt
import xmlschema
from conftest import RATE, SHARED, save, saying, speech, write_ctm
from praatio import textgrid

import stddb
from stddb.audio.decode import open_audio
from stddb.audio.excerpts import read_excerpts

SCHEMA = SHARED / "formats" / "nist_xsd" / "KWSEval-kwslist.xsd"
TERM = '=<a> & "b" --> ../c'
LABEL = f"{TERM} (0.90)"
SPANS = [(0.5, 1.0), (0.8, 1.25), (1.25, 1.5)]


@pytest.fixture
def saved(tmp_path):
    """A run whose first two hits overlap."""
    save(tmp_path / "audio" / "in" / "tape.flac", speech(min(saying(""))))
    with stddb.connect(path := tmp_path / "a.stddb") as db:
        db.add(tmp_path / "audio", model="none")
        for start, end in SPANS:
            hit = "'may', ?, 'in/tape', 1, ?, ?, 0.9, ?, 1, 'auto', ''"
            db.sql(f"INSERT INTO detections VALUES ({hit})", [TERM, start, end, start < 1])
    return path


def export(run, saved, name, *flags):
    status, _, messages = run("export", saved, saved.with_name(name), "--run", "may", *flags)
    assert status == 0, messages
    return saved.with_name(name)


def test_textgrid(run, saved):
    grid = textgrid.openTextgrid(export(run, saved, "a.TextGrid"), includeEmptyIntervals=False)
    assert grid.validate("error")
    assert sorted(tuple(e) for tier in grid.tiers for e in tier.entries) == [
        (*s, LABEL) for s in SPANS
    ]
    assert len(grid.tiers) == 2


def test_elan(run, saved):
    document = pympi.Eaf(str(export(run, saved, "out", "--format", "elan") / "in" / "tape.eaf"))
    tiers = list(map(document.get_annotation_data_for_tier, document.get_tier_names()))
    assert tiers == [[(500, 1000, LABEL), (1250, 1500, LABEL)], [(800, 1250, LABEL)]]
    link = saved.parent / "out" / "in" / document.media_descriptors[0]["RELATIVE_MEDIA_URL"]
    assert link.is_file()
    status, _, messages = run(
        "export", saved, saved.with_name("out"), "--run", "may", "--format", "elan"
    )
    assert (status, "--overwrite" in messages) == (1, True)


def test_subtitles_labels_and_tables(run, saved):
    cues = webvtt.read(export(run, saved, "a.vtt"))
    assert [(cue.start, html.unescape(cue.text)) for cue in cues][1] == ("00:00:00.800", LABEL)
    labels = export(run, saved, "a.txt", "--confident").read_text(encoding="utf-8").splitlines()
    assert labels == [f"0.500000\t1.000000\t{LABEL}", f"0.800000\t1.250000\t{LABEL}"]
    assert json.loads(export(run, saved, "a.json").read_text(encoding="utf-8"))[0]["query"] == TERM
    assert (
        export(run, saved, "a.csv")
        .read_text(encoding="utf-8")
        .splitlines()[1]
        .startswith("\"'=<a>")
    )
    assert pq.read_table(export(run, saved, "a.parquet"))["end_s"].to_pylist() == [1, 1.25, 1.5]


def test_a_kwslist_keeps_the_kwids_and_lets_no_no_outscore_a_yes(run, tmp_path):
    database, terms, out = tmp_path / "a.stddb", tmp_path / "terms.xml", tmp_path / "hits.xml"
    run("import", database, write_ctm(tmp_path / "a.ctm", a="boat and coat"))
    terms.write_text('<kwlist><kw kwid="K1"><kwtext>boat</kwtext></kw></kwlist>')
    printed = run("search", database, "--terms", terms, "--save", "may", "--format", "kwslist")[1]
    run("sql", database, "UPDATE detections SET decision = NOT decision")
    run("export", database, out, "--run", "may")
    for text in (printed, out.read_text(encoding="utf-8")):
        (group,) = ElementTree.fromstring(text)
        scores = {hit.get("decision"): float(hit.get("score")) for hit in group}
        assert group.get("kwid") == "K1"
        assert scores["NO"] < scores["YES"]
        if SCHEMA.exists():
            xmlschema.validate(text, str(SCHEMA))


def test_clips_hold_the_very_samples_wherever_the_audio_has_gone(run, saved, tmp_path):
    shutil.move(tmp_path / "audio", tmp_path / "moved")
    flags = "--format", "clips", "--padding-s", "0.6"
    status, _, messages = run("export", saved, tmp_path / "clips", "--run", "may", *flags)
    assert (status, "--audio-root" in messages) == (1, True)
    folder = export(run, saved, "clips", *flags, "--audio-root", tmp_path / "moved")
    manifest = list(
        csv.DictReader((folder / "manifest.csv").read_text(encoding="utf-8").splitlines())
    )
    whole = soundfile.read(tmp_path / "moved" / "in" / "tape.flac")[0]
    for row, (start, end) in zip(manifest, [(0, 1.6), (0.2, 1.85), (0.65, 2.1)], strict=True):
        assert (Path(row["file"]).name, float(row["clip_start_s"])) == (row["file"], start)
        clip = soundfile.read(folder / row["file"])[0]
        assert clip == pytest.approx(whole[round(start * RATE) : round(end * RATE)], abs=1e-4)


def test_excerpts_of_an_mp3_are_those_of_the_whole(tmp_path):
    noise = np.random.default_rng(0).uniform(-0.3, 0.3, 40 * RATE)
    path, spans = save(tmp_path / "a.mp3", noise), [(35, 50), (1, 20), (2, 3)]
    whole = np.concatenate(list(open_audio(path).blocks()))
    found = dict(read_excerpts(open_audio(path), spans))
    for n, (start, end) in enumerate(spans):
        assert np.array_equal(found[n], whole[start * RATE : end * RATE])


def test_the_database_is_never_written_over(run, saved):
    before = saved.read_bytes()
    assert run("export", saved, saved, "--run", "may", "--format", "csv")[0] == 1
    assert saved.read_bytes() == before


def test_the_terminal_shows_clock_times_and_the_words_around(run, tmp_path):
    (path := tmp_path / "a.ctm").write_text(
        "a 1 3722.6 .4 the\na 1 3723 .4 boat\na 1 3723.4 .4 sank\n"
    )
    run("import", tmp_path / "a.stddb", path)
    output = run("search", tmp_path / "a.stddb", "boat")[1]
    assert "1:02:03.0  1:02:03.4" in output
    assert "the [boat] sank" in output
    assert "\x1b" not in output
