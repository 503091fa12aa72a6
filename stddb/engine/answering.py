"""From queries to decided hits: the steps after each file's plan, the same for any engine."""

from collections.abc import Callable, Mapping, Sequence

from stddb.errors import StddbError
from stddb.progress import log
from stddb.search.combine import LEAST_LEAF_SCORE, MarksOf, combined
from stddb.search.decide import Decided, Hidden, Scored, decide, scored
from stddb.search.expression import leaves
from stddb.search.options import UNCUT
from stddb.search.query import Compound, key_of
from stddb.search.ranked import WEIGHED, Ranked
from stddb.search.scope import Request

Rankings = list[Ranked | StddbError]
Rank = Callable[[Sequence[Request]], Rankings]
Verify = Callable[[Sequence[Request], Rankings], Rankings]

_GROWTH, _DEEPEST = 3, 1_000_000
_MOST_NAMED = 3
_ALWAYS_WHOLE_FROM = 0.1


def answer_all(
    requests: Sequence[Request], rank: Rank, verify: Verify, marks_of: MarksOf
) -> list[Decided | StddbError]:
    """Search for each plain query and each leaf of the others, then combine, decide and cut."""
    parts = list(map(_plain_requests, requests))
    plain = [request for named in parts for request in named.values()]
    plain, rankings = _ranked_deeply(plain, rank)
    if any(isinstance(ranked, Ranked) and ranked.lacks_calibration for ranked in rankings):
        log.info("no calibration applies here, so scores rank the hits but are not probabilities")
    results = zip(plain, verify(plain, rankings), strict=True)
    found = (scored(r, ranked) if isinstance(ranked, Ranked) else ranked for r, ranked in results)
    return [
        _decided(r, {key: next(found) for key in named}, marks_of)
        for r, named in zip(requests, parts, strict=True)
    ]


def tell_of_hidden_hits(hidden: Mapping[str, Hidden]) -> None:
    if hidden:
        counts = [f"{count} of {name[:40]!r}" for name, count in list(hidden.items())[:_MOST_NAMED]]
        more = f", and some of {len(hidden) - len(counts):,} more" * (len(hidden) > len(counts))
        log.warning(
            "top_k hides likely hits: %s%s; min_score gives them all", ", ".join(counts), more
        )


def _plain_requests(request: Request) -> dict[object, Request]:
    if not isinstance(request.query, Compound):
        return {None: request}
    options = request.options | {"top_k": UNCUT, "min_score": _least_leaf_score(request)}
    return {key_of(leaf): Request(leaf, options) for leaf in leaves(request.query.root)}


def _least_leaf_score(request: Request) -> float:
    return min(LEAST_LEAF_SCORE, request.options["min_score"] or 1)


def _ranked_deeply(requests: list[Request], rank: Rank) -> tuple[list[Request], Rankings]:
    """Search ever deeper for those that are not to be cut, until each list ends in weak hits."""
    uncut = [n for n, request in enumerate(requests) if request.options["top_k"] == UNCUT]
    requests, depth = list(requests), WEIGHED
    for n in uncut:
        requests[n] = _to_depth(requests[n], depth)
    rankings = rank(requests)
    while uncut := [n for n in uncut if not _is_whole(requests[n], rankings[n])]:
        if (depth := depth * _GROWTH) > _DEEPEST:
            log.warning(
                "%r has too many hits to give them all; raise min_score",
                requests[uncut[0]].query.name,
            )
            break
        for n in uncut:
            requests[n] = _to_depth(requests[n], depth)
        for n, ranked in zip(uncut, rank([requests[n] for n in uncut]), strict=True):
            rankings[n] = ranked
    return requests, rankings


def _to_depth(request: Request, depth: int) -> Request:
    return request._replace(options=request.options | {"top_k": depth})


def _is_whole(request: Request, ranked: Ranked | StddbError) -> bool:
    """Weak hits are counted too, so that a score does not depend on a high ``min_score``."""
    least = min(request.options["min_score"] or 1, _ALWAYS_WHOLE_FROM)
    return isinstance(ranked, StddbError) or scored(request, ranked).has_all_from(least)


def _decided(
    request: Request, found: dict[object, Scored | StddbError], marks_of: MarksOf
) -> Decided | StddbError:
    whole = {key: leaf for key, leaf in found.items() if isinstance(leaf, Scored)}
    if problems := [leaf for leaf in found.values() if isinstance(leaf, StddbError)]:
        return problems[0]
    if not isinstance(request.query, Compound):
        return decide(request.options, whole[None])
    try:
        joined = combined(request.query, whole, _least_leaf_score(request), marks_of)
        return decide(request.options, joined)
    except StddbError as error:
        return error
