"""Each member gives log odds for its own hits; probabilities and decisions come from them all."""

from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.archive.catalogue import Catalogue
from stddb.archive.members import Answer, Member, Runner
from stddb.archive.tables import schema_with_database, with_database
from stddb.columns import number_column
from stddb.errors import StddbError
from stddb.progress import log
from stddb.scoring.background import Background
from stddb.search import batch
from stddb.search.access.examples import shared_take
from stddb.search.batch import HIT_SCHEMA, Ranked, Requests
from stddb.search.pipeline import background_of, needs_background, weighed_count
from stddb.search.queries import Options, Query, SharedTake, Span, Spoken, Take
from stddb.store.reader import Reader

_HIT_SCHEMA = schema_with_database(HIT_SCHEMA)
_LEAST_SHARE = 1e-9


Backgrounds = dict[Hashable, Background]


@dataclass(frozen=True)
class _MemberOptions(Options):
    own_share: float = 1.0
    pooled: Backgrounds = field(default_factory=dict)

    @property
    def share(self) -> float:
        return self.own_share

    @property
    def backgrounds(self) -> Backgrounds:
        return self.pooled


class _Order(NamedTuple):
    """What one member is to search for one request."""

    number: int
    among: frozenset[str] | None
    share: float


class _Shared(NamedTuple):
    """What every member is sent."""

    requests: list[tuple[Query, Options]]
    backgrounds: dict[int, Backgrounds]  # by the request's number

    def own(self, orders: list[_Order]) -> Requests:
        def options(n: int, among: frozenset[str] | None, share: float) -> Options:
            given = {own.name: getattr(self.requests[n][1], own.name) for own in fields(Options)}
            given |= {"among": among, "own_share": share, "pooled": self.backgrounds.get(n, {})}
            return _MemberOptions(**given)

        return [(self.requests[order.number][0], options(*order)) for order in orders]


class ArchiveSearch:
    """One batch of requests. ``failures`` gets a line for each member that could not be read."""

    def __init__(self, catalogue: Catalogue, runner: Runner, requests: Requests) -> None:
        self._runner, self.failures = runner, list[str]()
        self._shared, self._seconds = _Shared([], {}), list[float]()
        self._orders: dict[Member, list[_Order]] = {}
        self._refusals: dict[int, dict[Path | None, StddbError]] = {}
        shares_of = cache(catalogue.shares)
        for n, (query, options) in enumerate(requests):
            shares = shares_of(options.among)
            try:
                if isinstance(query, Spoken):
                    query = query._replace(takes=shared_takes(catalogue, runner, query.takes))
            except StddbError as error:
                self._refusals[n], shares = {None: error}, []
            self._shared.requests.append((query, replace(options, among=None)))
            self._seconds.append(seconds := sum(own.seconds for own in shares))
            for member, among, own_s in shares:
                share = own_s / seconds if own_s > 0 else _LEAST_SHARE
                self._orders.setdefault(member, []).append(_Order(n, among, share))

    def answers(self) -> list[pa.Table | StddbError]:
        self._pool_backgrounds()
        found: dict[int, Ranked] = {}
        for member, n, ranked in self._from_each(_ranked, range(len(self._seconds))):
            if isinstance(ranked, StddbError):
                self._refusals.setdefault(n, {})[member.path] = ranked
            else:
                ranked = ranked._replace(hits=with_database(ranked.hits, member.name))
                found[n] = _merged(found.get(n), ranked, self._shared.requests[n][1])
        if self.failures and not self._orders:
            raise StddbError(self.failures[0])
        # This is no failure: in one file too, a method passes over recordings that lack its layer.
        for line in dict.fromkeys(
            f"{path} was passed over: {error}"
            for n in found
            for path, error in self._refusals.get(n, {}).items()
        ):
            log.warning("%s", line)
        batch.note_calibration(found.values())
        return [
            batch.decided(query, found[n], self._seconds[n], options)
            if n in found
            else next(iter(self._refusals.get(n, {}).values()), _HIT_SCHEMA.empty_table())
            for n, (query, options) in enumerate(self._shared.requests)
        ]

    def _pool_backgrounds(self) -> None:
        """Were each file to norm a spoken query by itself, one that has the term would lose."""
        spoken = {
            n for n, request in enumerate(self._shared.requests) if needs_background(*request)
        }
        pooled: dict[int, Backgrounds] = {}
        for _, n, given in self._from_each(_backgrounds, spoken):
            for model, own in {} if isinstance(given, StddbError) else given.items():
                earlier = pooled.setdefault(n, {}).get(model)
                pooled[n][model] = earlier.pooled(own) if earlier else own
        for n, by_model in pooled.items():
            narrowed = {model: own.narrowed(own.depth) for model, own in by_model.items()}
            self._shared.backgrounds[n] = narrowed

    def _from_each(
        self, task: Callable[[Reader, _Shared, list[_Order]], list[Answer]], wanted: Container[int]
    ) -> Iterator[tuple[Member, int, Answer]]:
        """Each member's answer to each of the wanted requests, in the order of their names."""
        calls = [
            (member, own)
            for member, orders in sorted(self._orders.items())
            if (own := [order for order in orders if order.number in wanted])
        ]
        replies = self._runner.each(task, self._shared, calls)
        for (member, orders), reply in zip(calls, replies, strict=True):
            if isinstance(reply, StddbError):
                self.failures.append(str(reply))
                del self._orders[member]
            else:
                yield from ((member, o.number, own) for o, own in zip(orders, reply, strict=True))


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
    reader: Reader, shared: _Shared, orders: list[_Order]
) -> list[Backgrounds | StddbError]:
    return batch.answer_each(
        reader, lambda corpus, own: background_of(corpus, *own), shared.own(orders)
    )


def _ranked(reader: Reader, shared: _Shared, orders: list[_Order]) -> list[Ranked | StddbError]:
    return batch.ranked(reader, shared.own(orders))


def _merged(earlier: Ranked | None, later: Ranked, options: Options) -> Ranked:
    """Of hits that tie, the earlier member's comes first."""
    if earlier is None:
        return later
    shown = np.concatenate([own.logits[: len(own.hits)] for own in (earlier, later)])
    best = np.argsort(-shown, kind="stable")[: options.top_k]
    return Ranked(
        pa.concat_tables([earlier.hits, later.hits]).take(number_column(best)),
        -np.sort(-np.append(earlier.logits, later.logits))[: weighed_count(options)],
        earlier.is_calibrated and later.is_calibrated,
        earlier.lacks_calibration or later.lacks_calibration,
    )
