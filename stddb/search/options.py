"""The options of a search, each declared once.

Python's keyword arguments, the flags, the SQL arguments and the HTTP parameters all come from
``SearchOptions``. This module imports little, since ``stddb --help`` reads it.
"""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypedDict, cast, get_args

from stddb.audio.files import as_text
from stddb.errors import StddbError

if TYPE_CHECKING:
    from os import PathLike

    from duckdb import DuckDBPyRelation

Method = Literal["auto", "suffix", "lattice", "words", "rails", "dtw"]
METHODS = get_args(Method)
COST_RATIO = 999.9  # NIST's beta: a false alarm a second, against missing a term altogether
MOST_PERMUTATIONS = 64
LEAST_SCORE, UNCUT = 0.001, 10**9  # the latter is top_k, when min_score alone is given
_SPOKEN = ("example",)


class Option(NamedTuple):
    help: str
    default: Any = None  # None leaves the choice to the method
    bounds: tuple[int, int] = (0, 1)  # of a number
    check: Callable[[Any], Any] = str  # of anything but a number or a truth value
    metavar: str | None = None
    subjects: tuple[str, ...] = ("term", "phones", "example")  # of the SQL functions that take it
    over_http: bool = True
    kind: Any = str  # as a flag or an address gives it; numbers and truth values are inferred


def _method(value: Any) -> str:
    if str(value).lower() not in METHODS:
        raise StddbError(f"unknown method {value!r}: use {', '.join(METHODS)}")
    return str(value).lower()


def _names(value: Any) -> frozenset[str]:
    names = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return frozenset(as_text(str(name)) for name in names)


def _language(value: Any) -> str:
    from stddb.phonetics.languages import checked_language

    return checked_language(value)


class SearchOptions(TypedDict, total=False):
    """None is the same as leaving one out. SQL takes them in this order, so add new ones last."""

    method: Annotated[Method, Option(f"One of {', '.join(METHODS)}.", "auto", check=_method)]
    top_k: Annotated[int, Option("Hits for each query.", 20, (1, 10**5))]
    among: Annotated[
        "str | Iterable[str] | DuckDBPyRelation | None",
        Option("Only these recordings.", check=_names, metavar="ID", kind=list[str]),
    ]
    threshold: Annotated[float | None, Option("The score that makes a decision true.")]
    max_cost: Annotated[float, Option("suffix: the most edit cost a phone.", 0.5)]
    features: Annotated[
        str | None,
        Option("Score by one kind of frame.", check=lambda v: str(v).lower(), subjects=_SPOKEN),
    ]
    beam: Annotated[
        int | None,
        Option("rails: neighbours read in each table.", None, (1, 10**5), subjects=_SPOKEN),
    ]
    permutations: Annotated[
        int | None, Option("rails: tables to read.", None, (1, MOST_PERMUTATIONS), subjects=_SPOKEN)
    ]
    min_similarity: Annotated[
        float, Option("rails: of two frames.", 0.3, (-1, 1), subjects=_SPOKEN)
    ]
    min_density: Annotated[float, Option("rails: of a line's matches.", 0.4, subjects=_SPOKEN)]
    rerank: Annotated[bool | None, Option("Learn from the best hits and marks; on for auto.")]
    exhaustive: Annotated[bool | None, Option("lattice: align every lattice, however many.")]
    cost_ratio: Annotated[
        float, Option("Of a false alarm to a miss; higher is stricter.", COST_RATIO, (0, 10**9))
    ]
    language: Annotated[
        str | None,
        Option("Of the term, such as es.", check=_language, metavar="CODE", subjects=("term",)),
    ]
    verify: Annotated[bool, Option("Have a recogniser check the doubtful hits.", False)]
    whisper_model: Annotated[
        "str | PathLike[str] | None",
        Option("For verify: a name or a folder.", metavar="NAME_OR_DIR"),
    ]
    min_score: Annotated[float | None, Option("Give every hit that reaches this, however many.")]
    said_by: Annotated[
        str | Iterable[str] | None,
        Option("Only these speakers' hits.", check=_names, metavar="NAME", kind=list[str]),
    ]
    not_said_by: Annotated[
        str | Iterable[str] | None,
        Option("Leave out these speakers' hits.", check=_names, metavar="NAME", kind=list[str]),
    ]
    audio_root: Annotated[
        "str | PathLike[str] | None",
        Option(
            "Where the audio is now, if it has moved.",
            metavar="FOLDER",
            subjects=(),
            over_http=False,
        ),
    ]
    where: Annotated[
        str | None, Option("Only recordings that satisfy this.", metavar="SQL", subjects=())
    ]
    save: Annotated[
        str | None,
        Option("Keep the hits in detections.", metavar="RUN", subjects=(), over_http=False),
    ]
    scheduler: Annotated[
        str | None,
        Option("Hand the work to a Dask cluster.", metavar="ADDRESS", subjects=(), over_http=False),
    ]


def _declared(annotation: Any) -> Option:
    hint, option = get_args(annotation)
    kinds = (kind for kind in (bool, int, float) if kind in (hint, *get_args(hint)))
    usually = "" if option.default is None else f" Default: {option.default}."
    return option._replace(kind=next(kinds, option.kind), help=option.help + usually)


OPTIONS = {name: _declared(hint) for name, hint in SearchOptions.__annotations__.items()}


def parse_options(given: Mapping[str, Any]) -> SearchOptions:
    """Check the given options, and fill in all the others."""
    if unknown := given.keys() - OPTIONS.keys():
        raise StddbError(f"unknown option {min(unknown)!r}: use {', '.join(OPTIONS)}")
    if given.get("whisper_model") is not None and not given.get("verify"):
        raise StddbError("whisper_model goes with verify")
    options = cast(SearchOptions, {name: _checked(name, given.get(name)) for name in OPTIONS})
    if (least := options["min_score"]) is not None and least < LEAST_SCORE:
        raise StddbError(f"min_score must be at least {LEAST_SCORE}, since any place reaches less")
    return options | {"top_k": UNCUT} if least and given.get("top_k") is None else options


def chosen_recordings(options: SearchOptions) -> frozenset[str] | None:
    """Return ``among``, as ``parse_options`` leaves it."""
    return cast(frozenset[str] | None, options["among"])


def _checked(name: str, value: Any) -> Any:
    option = OPTIONS[name]
    if value is None:
        return option.default
    if option.kind in (int, float):
        return checked_number(name, value, *option.bounds, is_whole=option.kind is int)
    if option.kind is bool and value not in (True, False):
        raise StddbError(f"{name} must be true or false, not {value!r}")
    return bool(value) if option.kind is bool else option.check(value)


def checked_number(name: str, value: Any, least: int, most: int, *, is_whole: bool) -> Any:
    if not isinstance(value, Real) or not least <= float(value) <= most or (is_whole and value % 1):
        kind = "a whole number" if is_whole else "a number"
        raise StddbError(f"{name} must be {kind} from {least} to {most:,}, not {value!r}")
    return int(float(value)) if is_whole else float(value)
