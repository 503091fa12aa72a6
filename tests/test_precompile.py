"""Kernels are compiled once, beside the first ``add``, and a search loads little."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from stddb.runtime import precompile

ROOT = Path(__file__).parent.parent
SMALL = ("stddb.layers.frame_codes:_copy_rows", "stddb.acoustic.anchors:longest_rising")


def python(script, *arguments, **variables):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests")))}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.check_output(command, env=environment | variables, text=True)


def listed():
    return precompile.KERNELS.read_text(encoding="utf-8").splitlines()


@pytest.mark.slow
def test_the_list_has_every_kernel_that_stddb_calls():
    """If not, run tests/kernel_tour.py."""
    called = python("import kernel_tour; print(*kernel_tour.kernels_called(), sep='\\n')")
    assert len(called.splitlines()) > 40
    assert set(called.splitlines()) <= set(listed())


def test_each_listed_type_is_read_back_as_it_was_written():
    for _, *arguments in map(json.loads, listed()):
        assert [precompile.described(precompile.type_of(own)) for own in arguments] == arguments


@pytest.mark.parametrize("cores", ["1", "2"])
def test_after_the_first_add_a_listed_kernel_is_only_loaded(tmp_path, cores):
    (kernels := tmp_path / "kernels.jsonl").write_text(
        "\n".join(line for line in listed() if json.loads(line)[0] in SMALL)
    )
    script = """
import sys, pathlib, numpy
from stddb.runtime import precompile
from stddb.acoustic.anchors import longest_rising
precompile.KERNELS = pathlib.Path(sys.argv[1])
if len(sys.argv) > 2:
    longest_rising(numpy.arange(3))
    print(len(longest_rising.stats.cache_hits), precompile._marker().exists())
else:
    with precompile.compiling_meanwhile(then_waits=True):
        pass
"""
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "STDDB_CORES": cores}
    python(script, kernels, **variables)
    assert python(script, kernels, "use", **variables).split() == ["1", "True"]


def test_a_typed_search_imports_nothing_that_it_does_not_use(base_file, base):
    script = """
import sys
from stddb.commands.main import main
try:
    main(["search", sys.argv[1], "harvest", "--format", "csv"])
finally:
    print(*sys.modules)
"""
    python(script, base_file)  # which may compile
    imported = set(python(script, base_file).split())
    assert "stddb.search.plans" in imported
    assert not imported & {
        *("scipy.linalg", "pandas", "pyarrow.compute", "onnxruntime"),
        *("stddb.ingest.audio_files", "stddb.formats.detection", "stddb.archive.members"),
    }
