"""The one exception that stddb raises for bad input."""

from importlib.util import find_spec

_EXTRAS = {"cluster": ["distributed"], "train": ["onnx", "torch"], "whisper": ["faster_whisper"]}


class StddbError(Exception):
    """A problem that the user can mend, told in one line."""


def require_extra(extra: str, purpose: str) -> None:
    if not all(map(find_spec, _EXTRAS[extra])):
        raise StddbError(
            f"{purpose} needs the {extra!r} extra: pip install 'stddb[{extra}]', or in a checkout "
            f"pip install '.[{extra}]'"
        )


def first_line(error: BaseException) -> str:
    """The gist of another library's exception, fit to quote in a one-line message."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return text.splitlines()[0]
