"""Compile every kernel once, on spare cores, so that no later command waits for it.

``kernels.jsonl`` lists each kernel with the types that it is called with. numba compiles on one
thread, so the list is shared out among processes, which claim its lines by making files.
"""

import gc
import hashlib
import json
import os
import pkgutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_features
from numba import types

from stddb.runtime.kernel_cache import KernelCache
from stddb.runtime.parallel import process_cores
from stddb.runtime.source_digest import package_digest

KERNELS = Path(__file__).with_name("kernels.jsonl")
_MOST_HELPERS = 3  # each takes 300 MB


@contextmanager
def compiling_meanwhile(*, then_waits: bool) -> Iterator[None]:
    """Run the block beside the compiling. Unless it ``then_waits``, the rest is left for later."""
    if (marker := _marker()) is None or marker.exists():
        yield
        return
    count = min(max(process_cores() - 1, int(not then_waits)), _MOST_HELPERS)
    with ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(dir=marker.parent, ignore_cleanup_errors=True)
        claims = Path(stack.enter_context(folder))
        helpers = list[subprocess.Popen[bytes]]()
        with suppress(OSError):  # a Python that is embedded in another program cannot be started
            for _ in range(count):
                helpers.append(stack.enter_context(_helper(claims)))
                stack.callback(helpers[-1].kill)
        yield
        if then_waits:
            _compile_unclaimed(KERNELS, claims)
            for helper in helpers:
                helper.wait()


def described(kind: Any) -> Any:
    """Return a numba type as JSON: a number's name, an array's words, or a tuple's items."""
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, types.BaseNamedTuple):
        tuple_class = kind.instance_class
        return {f"{tuple_class.__module__}:{tuple_class.__name__}": list(map(described, kind))}
    return list(map(described, kind)) if isinstance(kind, types.BaseTuple) else str(kind)


def type_of(description: Any) -> Any:
    """Return the inverse of ``described``."""
    if isinstance(description, list):
        return types.BaseTuple.from_types(list(map(type_of, description)))
    if isinstance(description, dict):
        ((name, items),) = description.items()
        return types.BaseTuple.from_types(list(map(type_of, items)), pkgutil.resolve_name(name))
    name, *shape = description.split()
    number = types.boolean if name == "bool" else getattr(types, name)
    return types.Array(number, int(shape[0]), shape[1], len(shape) > 2) if shape else number


def _marker() -> Path | None:
    """Return the file that shows that all is compiled; None if nothing could be kept."""
    try:
        folder = Path(KernelCache(_marker).cache_path)
    except RuntimeError:
        return None
    build = package_digest(), numba.__version__, sys.version, get_host_cpu_features().flatten()
    return folder / f"compiled-{hashlib.sha256(repr(build).encode()).hexdigest()[:16]}"


def _helper(claims: Path) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, KERNELS, claims],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,  # what it fails to compile is compiled when it is needed
    )


def _compile_unclaimed(kernels: Path, claims: Path) -> None:
    lines = kernels.read_text(encoding="utf-8").splitlines()
    for number, line in enumerate(lines):
        try:
            (claims / str(number)).touch(exist_ok=False)
        except FileExistsError:
            continue
        name, *arguments = json.loads(line)
        pkgutil.resolve_name(name).compile(tuple(map(type_of, arguments)))
        (claims / f"{number}.done").touch()
    if len(list(claims.glob("*.done"))) == len(lines) and (marker := _marker()):
        marker.touch()


if __name__ == "__main__":
    gc.set_threshold(300_000)  # numba makes objects by the million
    _compile_unclaimed(*map(Path, sys.argv[1:]))
