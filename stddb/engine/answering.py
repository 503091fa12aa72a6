"""From queries to decided hits: the steps after each file's plan, the same for any engine."""

from collections.abc import Callable, Mapping, Sequence

from stddb.errors import StddbError
from stddb.runtime.progress import log
from stddb.search.access.speakers import is_by_speaker
from stddb.search.combine import LEAST_LEAF_SCORE, MarksOf, combined
from stddb.search.decide import Decided, Hidden, Scored, decide, scored
from stddb.search.expression import leaves
from stddb.search.options import UNCUT, SearchOptions
from stddb.search.query import Compound, key_of
from stddb.search.ranked import WEIGHED, Ranked
from stddb.search.scope import Request

Rankings = list[Ranked | StddbError]
Rank = Callable[[Sequence[Request]], Rankings]
Verify = Callable[[Sequence[Request], Rankings], Rankings]
Keep = Callable[[Ranked, SearchOptions], Ranked]  # the hits of the speakers who were asked for

AnswerAll = Callable[[Sequence[Request]], list[Decided | StddbError]]
_GROWTH = 3
_DEEPEST = 1_000_000
_MOST_NAMED = 3
_ALWAYS_WHOLE_FROM = 0.1


def answer_all(
    requests: Sequence[Request], rank: Rank, keep: Keep, verify: Verify, marks_of: MarksOf
) -> list[Decided | StddbError]:
    """Search for each plain query and each leaf of the others, then combine, decide and cut."""
    parts = list(map(_plain_requests, requests))
    plain = [request for named in parts for request in named.values()]
    plain, rankings = _ranked_deeply(plain, rank, keep)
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
        named = list(hidden.items())[:_MOST_NAMED]
        counts = [f"{count} of {_shortened(name)!r}" for name, count in named]
        more = f", and some of {len(hidden) - len(counts):,} more" * (len(hidden) > len(counts))
        log.warning(
            "top_k hides likely hits: %s%s; min_score gives them all", ", ".join(counts), more
        )


def _shortened(name: str) -> str:
    """Shorten a query's name. The name of a spoken query is a path, whose end says most."""
    return name if len(name) <= 40 else f"{name[:16]}…{name[-23:]}"


def _plain_requests(request: Request) -> dict[object, Request]:
    if not isinstance(request.query, Compound):
        return {None: request}
    options = request.options | {"top_k": UNCUT, "min_score": _least_leaf_score(request)}
    return {key_of(leaf): Request(leaf, options) for leaf in leaves(request.query.root)}


def _least_leaf_score(request: Request) -> float:
    return min(LEAST_LEAF_SCORE, request.options["min_score"] or 1)


def _ranked_deeply(asked: list[Request], rank: Rank, keep: Keep) -> tuple[list[Request], Rankings]:
    """Search ever deeper where a list is not to be cut, or where some of it will be left out."""
    deep = [
        n for n, r in enumerate(asked) if r.options["top_k"] == UNCUT or is_by_speaker(r.options)
    ]
    requests = list(asked)
    depth = WEIGHED
    for n in deep:
        requests[n] = _to_depth(asked[n], depth)
    rankings = rank(requests)
    while True:
        for n in list(deep):
            if isinstance(ranked := rankings[n], Ranked):
                is_whole = _is_whole(asked[n], ranked)
                if is_by_speaker(options := asked[n].options):
                    rankings[n] = ranked = keep(ranked._replace(is_shallow=not is_whole), options)
                if not is_whole and len(ranked.hits) < options["top_k"]:
                    continue
            deep.remove(n)
        if not deep:
            return requests, rankings
        if (depth := depth * _GROWTH) > _DEEPEST:
            name = asked[deep[0]].query.name
            log.warning("%r has too many hits to give them all; raise min_score", name)
            return requests, rankings
        for n in deep:
            requests[n] = _to_depth(asked[n], depth)
        for n, found in zip(deep, rank([requests[n] for n in deep]), strict=True):
            rankings[n] = found


def _to_depth(request: Request, depth: int) -> Request:
    return request._replace(options=request.options | {"top_k": depth})


def _is_whole(request: Request, ranked: Ranked) -> bool:
    """Weak hits are counted too, so that a score does not depend on a high ``min_score``."""
    least = min(request.options["min_score"] or 1, _ALWAYS_WHOLE_FROM)
    return scored(request, ranked).has_all_from(least)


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
