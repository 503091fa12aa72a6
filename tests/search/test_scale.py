"""What keeps a large corpus quick, seen in the work that is done and never by the clock."""

import math
import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from conftest import CORPUS, all_say, column, rows, sentences
from llvmlite.binding import get_host_cpu_features

import stddb
from stddb.ingest import shard_writer
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw import warping
from stddb.methods.lattice import near_matches
from stddb.methods.lattice.sieve import _best_ends
from stddb.methods.rails import beam, hamming_scan, lines, segmental
from stddb.runtime import parallel
from stddb.search import process_pool
from stddb.search.candidates import lsh, sieve
from stddb.search.rescoring import cohort
from stddb.search.stages import spoken

EXAMPLE = CORPUS / "example.flac"


def test_the_number_of_shards_grows_as_a_logarithm(db, tmp_path, monkeypatch):
    monkeypatch.setattr("stddb.ingest.compaction._ALWAYS_MERGED", 0)
    for count in range(1, 17):
        (path := tmp_path / "a.ctm").write_text(f"{count} 1 0 1 word\n")
        db.import_files(path)
        assert max(column(db.sql("FROM index_status"), "shards")) <= 1 + math.log2(count)


def test_hits_do_not_depend_on_the_shards(demo, db, monkeypatch):
    for layer, most in zip(Layer, (500, 200, 1, 700, 1), strict=True):
        monkeypatch.setitem(shard_writer.MOST_ROWS, layer, most)
    monkeypatch.setattr(lsh, "_SAMPLE_FRAMES", 400)
    monkeypatch.setattr(sieve, "_ARCS_PER_CANDIDATE", 0)
    monkeypatch.setattr(spoken, "_MOST_FRAMES_SCANNED", 0)
    db.add(CORPUS / "audio")
    assert min(column(db.sql("FROM index_status"), "shards")) > 3
    with stddb.connect(demo._engine.file.path, read_only=True) as whole:
        assert rows(db.search("harvest")) == rows(whole.search("harvest"))
        probe = "FROM lsh_probe(?, beam := 40) ORDER BY ALL"
        assert rows(db.sql(probe, [str(EXAMPLE)])) == rows(whole.sql(probe, [str(EXAMPLE)]))
    assert all_say("harvest", column(db.search_audio(EXAMPLE, top_k=2)), 2)


def test_a_large_corpus_is_normed_by_a_part_of_it(demo, monkeypatch):
    monkeypatch.setattr(cohort, "_PIECE_FRAMES", 20)
    whole = demo._engine.reader.corpus()
    part = cohort.thinned(whole, 0.25)
    assert part.rows(Layer.SOUND) == pytest.approx(whole.rows(Layer.SOUND) / 4, rel=0.1)
    assert set(part.timeline.spans.tracks) == set(range(18))
    monkeypatch.setattr(spoken, "_NORMING_FRAMES", 1000)
    assert all_say("harvest", column(demo.search_audio(EXAMPLE, top_k=2)), 2)


@pytest.mark.parametrize("among", [None, ["farm/supper", "sea/lamp"]])
def test_the_shortlist_of_a_large_corpus_keeps_the_best_hit_of_a_full_scan(
    demo, monkeypatch, among
):
    def best():
        return demo.search_audio(EXAMPLE, top_k=1, among=among).select("recording_id, start_s")

    ((name, start_s),) = best().fetchall()
    monkeypatch.setattr(spoken, "_MOST_FRAMES_SCANNED", 0)
    assert best().fetchall() == [(name, pytest.approx(start_s, abs=0.05))]


def test_among_cuts_the_work(demo, monkeypatch):
    def counted(module, name, size):
        real, sizes = getattr(module, name), []
        monkeypatch.setattr(module, name, lambda *a: (sizes.append(size(*a)), real(*a))[1])
        return sizes

    arcs = counted(sieve, "sift", lambda _, __, windows, ___: np.diff(windows).sum())
    cells = counted(lsh.rails, "find_peaks", lambda *a: len(np.unique(a[2])))
    for among in (None, "farm/supper"):
        demo.search_phones("HH AA R V AH S T", among=among)
        demo.search_audio(EXAMPLE, method="rails", among=among)
    assert arcs[0] > 10 * arcs[1] > 0
    assert cells[0] > 5 * cells[1] > 0


def test_a_long_list_is_shared_with_another_process(demo, monkeypatch):
    terms = [word for text in sentences().values() for word in text.split()][:24]
    expected, replies, told = rows(demo.search(terms)), [], process_pool.Reply.told
    for module in (process_pool, parallel):
        monkeypatch.setattr(module, "core_count", lambda: 2)
    monkeypatch.setattr(process_pool, "QUERIES_A_PROCESS", 10)
    monkeypatch.setattr(process_pool.Reply, "told", lambda own: replies.append(own) or told(own))
    assert rows(demo.search(terms)) == expected
    assert replies


def generated_code(kernel):
    """Compiled afresh, since a cached kernel does not show its code."""
    fresh = numba.njit(error_model="numpy")(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    return fresh.inspect_asm(kernel.signatures[0])


@pytest.mark.skipif(not get_host_cpu_features().get("avx2"), reason="these are x86's instructions")
@pytest.mark.parametrize(
    ("kernel", "instruction"),
    [
        (beam._probe, "popcnt"),
        (lines._filter, "popcnt"),
        (segmental.grow, "popcnt"),
        (_best_ends, "vpaddusb"),
        (near_matches.match_bitmaps, r"vp(or|ternlog).*%[yz]mm"),
        (hamming_scan._scan, r"vp(opcnt|shufb).*%[yz]mm"),  # AVX2 counts bits by a table
        (warping._align_all, r"vmulps.*%[yz]mm"),
    ],
)
def test_hot_loops_use_vector_and_popcount_instructions(demo, monkeypatch, kernel, instruction):
    monkeypatch.setattr(sieve, "_ARCS_PER_CANDIDATE", 0)
    monkeypatch.setattr(spoken, "_MOST_FRAMES_SCANNED", 0)
    for method in ("rails", "auto"):
        demo.search_audio(EXAMPLE, method=method)
    demo.search("harvest")
    assert re.search(instruction, generated_code(kernel))


def imported(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "stddb", *arguments]
    messages = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return set(re.findall(r"\| +(\w+)$", messages, re.MULTILINE))


def test_commands_import_only_what_they_need(demo, demo_file):
    demo.search("harvest")  # compiles
    searching = imported("search", demo_file, "harvest")
    assert {"duckdb", "numba"} <= searching
    assert searching.isdisjoint({"pandas", "sklearn", "onnxruntime", "av", "matplotlib", "dask"})
    assert imported("--help").isdisjoint({"duckdb", "numba", "numpy", "pyarrow"})


def test_the_first_run_says_that_it_is_compiling(tmp_path):
    script = (
        "import logging, numpy; logging.basicConfig(level='INFO');"
        "from stddb.methods.rails.signatures import hamming; hamming(1, 2)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, check=True
        )
        for _ in range(2)
    )
    assert (first.stderr.count(b"compiling"), second.stderr) == (1, b"")
