"""Check that each common computer gets a wheel of everything, and so needs no compiler.

    python tools/check_wheels.py

An installer takes the newest release even if that has only a source archive. So the choice must be
the same as when source archives are forbidden.
"""

import os
import subprocess
import sys
from pathlib import Path

_PROJECT = Path(__file__).parents[1] / "pyproject.toml"
_PYTHONS = "3.11", "3.12", "3.13"
_COMPUTERS = {
    "x86_64-pc-windows-msvc": _PYTHONS,
    "x86_64-apple-darwin": _PYTHONS,
    "aarch64-apple-darwin": _PYTHONS,
    "x86_64-manylinux_2_28": _PYTHONS,
    "aarch64-manylinux_2_28": ("3.11", "3.13"),  # pocketsphinx has no wheel for 3.12
}
_OLDEST_MACOS = "13.0"
_WHEELS_ONLY = "--only-binary", ":all:", "--no-binary", "python-speech-features"  # pure Python


def chosen(platform: str, python: str, *flags: str) -> set[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--no-header", "--no-annotate"]
    command += [str(_PROJECT), "--python-platform", platform, "--python-version", python, *flags]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": _OLDEST_MACOS}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if result.returncode:
        sys.exit(f"{platform}, Python {python}: {result.stderr}")
    return set(result.stdout.split())


def main() -> None:
    has_failed = False
    for platform, pythons in _COMPUTERS.items():
        for python in pythons:
            compiled = sorted(chosen(platform, python) - chosen(platform, python, *_WHEELS_ONLY))
            print(f"{platform}, Python {python}:", ", ".join(compiled) or "wheels for everything")
            has_failed |= bool(compiled)
    sys.exit(has_failed)


if __name__ == "__main__":
    main()
