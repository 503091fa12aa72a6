"""Each member gives log odds for its own hits; probabilities and decisions come from them all."""

from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.archive.catalogue import Catalogue
from stddb.archive.members import Answer, Member, Runner
from stddb.archive.tables import schema_with_database, with_database
from stddb.errors import StddbError
from stddb.progress import log
from stddb.scoring.background import Background
from stddb.search import plans
from stddb.search.access.examples import shared_take
from stddb.search.batch import answer_each
from stddb.search.explain import Trace
from stddb.search.options import chosen_recordings
from stddb.search.query import SharedTake, Span, Spoken, Take
from stddb.search.ranked import DECIDED, HIT_SCHEMA, Ranked
from stddb.search.scope import Request
from stddb.store.reader import Reader

_LEAST_SHARE = 1e-9

Backgrounds = dict[Hashable, Background]


class _Order(NamedTuple):
    """What one member is to search for one request."""

    number: int
    among: frozenset[str] | None
    share: float


class ArchiveSearch:
    """One batch of requests. ``failures`` gets a line for each member that could not be read."""

    def __init__(self, catalogue: Catalogue, runner: Runner, requests: Sequence[Request]) -> None:
        self._runner, self.failures = runner, list[str]()
        self._requests, self._seconds = list[Request](), list[float]()  # every member is sent these
        self._orders: dict[Member, list[_Order]] = {}
        self._refusals: dict[int, dict[Path | None, StddbError]] = {}
        shares_of = cache(catalogue.shares)
        for n, (query, options, *_) in enumerate(requests):
            shares = shares_of(chosen_recordings(options))
            try:
                if isinstance(query, Spoken):
                    query = query._replace(takes=shared_takes(catalogue, runner, query.takes))
            except StddbError as error:
                self._refusals[n], shares = {None: error}, []
            self._requests.append(Request(query, options | {"among": None}))
            self._seconds.append(seconds := sum(part.seconds for part in shares))
            for member, among, member_s in shares:
                share = member_s / seconds if member_s > 0 else _LEAST_SHARE
                self._orders.setdefault(member, []).append(_Order(n, among, share))

    def ranked(self) -> list[Ranked | StddbError]:
        self._pool_backgrounds()
        found: dict[int, Ranked] = {}
        for member, n, ranked in self._from_each(_ranked, range(len(self._requests))):
            if isinstance(ranked, StddbError):
                self._refusals.setdefault(n, {})[member.path] = ranked
                continue
            hits, top_k = (
                with_database(ranked.hits, member.name),
                self._requests[n].depth,
            )
            ranked = ranked._replace(hits=hits, seconds=self._seconds[n])
            found[n] = found[n].merged(ranked, top_k) if n in found else ranked
        if self.failures and not self._orders:
            raise StddbError(self.failures[0])
        # This is no failure: in one file too, a method passes over recordings that lack its layer.
        for line in dict.fromkeys(
            f"{path} was passed over: {error}"
            for n in found
            for path, error in self._refusals.get(n, {}).items()
        ):
            log.warning("%s", line)
        return [
            found.get(n) or next(iter(self._refusals.get(n, {}).values()), None) or _no_hits()
            for n in range(len(self._requests))
        ]

    def _pool_backgrounds(self) -> None:
        """Were each file to norm a spoken query by itself, one that has the term would lose."""
        spoken = {n for n, request in enumerate(self._requests) if plans.needs_background(request)}
        pooled: dict[int, Backgrounds] = {}
        for _, n, given in self._from_each(_backgrounds, spoken):
            for model, part in {} if isinstance(given, StddbError) else given.items():
                earlier = pooled.setdefault(n, {}).get(model)
                pooled[n][model] = earlier.pooled(part) if earlier else part
        for n, by_model in pooled.items():
            narrowed = {model: norms.narrowed(norms.depth) for model, norms in by_model.items()}
            self._requests[n] = self._requests[n]._replace(backgrounds=narrowed)

    def _from_each(
        self,
        task: Callable[[Reader, list[Request], list[_Order]], list[Answer]],
        wanted: Container[int],
    ) -> Iterator[tuple[Member, int, Answer]]:
        """Each member's answer to each of the wanted requests, in the order of their names."""
        calls = [
            (member, chosen)
            for member, orders in sorted(self._orders.items())
            if (chosen := [order for order in orders if order.number in wanted])
        ]
        replies = self._runner.each(task, self._requests, calls)
        for (member, orders), reply in zip(calls, replies, strict=True):
            if isinstance(reply, StddbError):
                self.failures.append(str(reply))
                del self._orders[member]
            else:
                yield from (
                    (member, o.number, answer) for o, answer in zip(orders, reply, strict=True)
                )


def shared_takes(catalogue: Catalogue, runner: Runner, takes: Sequence[Take]) -> tuple[Take, ...]:
    """In a form that any member can hear."""
    return tuple(_shared(catalogue, runner, take) for take in takes)


def _shared(catalogue: Catalogue, runner: Runner, take: Take) -> SharedTake:
    if not isinstance(take, Span):
        return take if isinstance(take, SharedTake) else SharedTake(take.absolute())
    member, recording_id = catalogue.locate(take.recording_id)
    (shared,) = runner.each(_span_take, None, [(member, take._replace(recording_id=recording_id))])
    if isinstance(shared, StddbError):
        raise shared
    return shared


def _span_take(reader: Reader, _: None, span: Span) -> SharedTake:
    return reader.retrying(lambda corpus: shared_take(reader, corpus, span))


def _backgrounds(
    reader: Reader, shared: list[Request], orders: list[_Order]
) -> list[Backgrounds | StddbError]:
    return answer_each(reader, plans.background_of, _narrowed(shared, orders))


def _ranked(
    reader: Reader, shared: list[Request], orders: list[_Order]
) -> list[Ranked | StddbError]:
    return plans.rank(reader, _narrowed(shared, orders))


def _narrowed(shared: list[Request], orders: list[_Order]) -> list[Request]:
    return [
        shared[n]._replace(options=shared[n].options | {"among": among}, share=share)
        for n, among, share in orders
    ]


def _no_hits() -> Ranked:
    hits = schema_with_database(HIT_SCHEMA).empty_table().drop_columns(DECIDED)
    return Ranked(hits, np.zeros(0), 0.0, Trace())
