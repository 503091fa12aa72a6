"""Upgrades, and the cores that may be used."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import stddb
from stddb.runtime import parallel


def test_pip_would_replace_the_release_that_wrote_format_1(run):
    name, version = run("--version")[1].split()
    assert name == "stddb"
    assert tuple(map(int, version.split("."))) > (0, 1, 0)


def test_a_kernel_is_compiled_again_when_another_file_that_it_uses_changes(tmp_path):
    package = tmp_path / "stddb"
    shutil.copytree(
        Path(stddb.__file__).parent,
        package,
        ignore=lambda _, names: [n for n in names if n in ("__pycache__", "shipped", "demo")],
    )
    (package / "outer.py").write_text(
        "from stddb.runtime.arrays import kernel\nfrom stddb.inner import STEP\n"
        "@kernel\ndef step(n):\n    return n + STEP\n"
    )

    def result(step):
        (package / "inner.py").write_text(f"STEP = {step}\n")
        script = "from stddb.outer import step; print(step(0), len(step.stats.cache_hits))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        command = [sys.executable, "-B", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [result(1), result(1), result(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_the_cores_can_be_limited(run, demo_copy, monkeypatch):
    monkeypatch.setenv("STDDB_CORES", "many")
    assert "whole number" in run("info", demo_copy)[2]
    query = "SELECT current_setting('threads') AS n"
    assert run("--cores", 1, "sql", demo_copy, query, "--format", "csv")[1].split() == ["n", "1"]
    assert parallel.core_count() == 1
