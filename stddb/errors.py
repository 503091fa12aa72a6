"""The one exception that stddb raises for bad input."""


class StddbError(Exception):
    """A problem that the user can mend, told in one line."""


def first_line(error: BaseException) -> str:
    """The gist of another library's exception, fit to quote in a one-line message."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return text.splitlines()[0]
