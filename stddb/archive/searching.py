"""Search an archive's members in groups, each of which is joined into one corpus.

A group gives log odds for its own hits; probabilities and decisions come from them all.
"""

from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.archive.catalogue import Catalogue, Share
from stddb.archive.joined import Joined, joined_id, with_own_ids
from stddb.archive.members import Answer, Call, Group, MemberError, Runner
from stddb.archive.tables import schema_with_database
from stddb.errors import StddbError
from stddb.layers.places import Span
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import log
from stddb.scoring.background import Background
from stddb.search import plans
from stddb.search.access.examples import shared_take
from stddb.search.batch import answer_each
from stddb.search.explain import Trace
from stddb.search.options import chosen_recordings
from stddb.search.query import SharedTake, Spoken, Take
from stddb.search.ranked import DECIDED, HIT_SCHEMA, Ranked
from stddb.search.scope import Request
from stddb.store.reader import Reader

_LEAST_SHARE = 1e-9
_MOST_JOINED_HOURS, _MOST_JOINED_MEMBERS = 1200, 256  # beyond which a cluster can share the work
_REQUESTS_AT_ONCE = 64  # for the same reason

Backgrounds = dict[Hashable, Background]


class _Order(NamedTuple):
    """What one group is to search for one request."""

    number: int
    among: frozenset[str] | None
    share: float


class ArchiveSearch:
    """One batch of requests. ``failures`` gets a line for each member that could not be read."""

    def __init__(self, catalogue: Catalogue, runner: Runner, requests: Sequence[Request]) -> None:
        self._catalogue = catalogue
        self._runner = runner
        self.failures = list[str]()
        self._requests, self._seconds = list[Request](), list[float]()  # every group is sent these
        self._orders: dict[Group, list[_Order]] = {}
        self._refusals: dict[int, dict[Path | None, StddbError]] = {}
        self._lost: set[str] = set()
        groups_of = cache(self._groups)
        for n, (query, options, *_) in enumerate(requests):
            groups = groups_of(chosen_recordings(options))
            try:
                if isinstance(query, Spoken):
                    query = query._replace(takes=shared_takes(catalogue, runner, query.takes))
            except StddbError as error:
                self._refusals[n] = {None: error}
                groups = []
            self._requests.append(Request(query, options | {"among": None}))
            self._seconds.append(seconds := sum(own_s for *_, own_s in groups))
            for group, among, own_s in groups:
                share = own_s / seconds if own_s > 0 else _LEAST_SHARE
                self._orders.setdefault(group, []).append(_Order(n, among, share))

    def _groups(
        self, among: frozenset[str] | None
    ) -> list[tuple[Group, frozenset[str] | None, float]]:
        """Return each group of members, with its chosen recordings and their seconds."""
        entries = self._catalogue.entries
        alike = grouped(
            (entries[share.member.name].kind, share) for share in self._catalogue.shares(among)
        )
        groups = []
        for shares in chain.from_iterable(map(_bounded, alike.values())):
            ids = (
                joined_id(member.name, recording_id)
                for member, chosen, _ in shares
                for recording_id in chosen or entries[member.name].durations_s
            )
            joined_among = frozenset(ids) if any(share.among for share in shares) else None
            seconds = sum(share.seconds for share in shares)
            groups.append((tuple(share.member for share in shares), joined_among, seconds))
        return groups

    def ranked(self) -> list[Ranked | StddbError]:
        self._pool_backgrounds()
        found: dict[int, Ranked] = {}
        for group, n, ranked in self._from_each(_ranked, range(len(self._requests))):
            if isinstance(ranked, StddbError):
                self._refusals.setdefault(n, {}).update({member.path: ranked for member in group})
                continue
            ranked = ranked._replace(hits=with_own_ids(ranked.hits), seconds=self._seconds[n])
            found[n] = found[n].merged(ranked, self._requests[n].depth) if n in found else ranked
        if self.failures and not any(map(self._readable, self._orders)):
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
        """Were each group to norm a spoken query by itself, one that has the term would lose."""
        shared = {order.number for order in chain(*self._orders.values()) if order.share < 1}
        spoken = {n for n in shared if plans.needs_background(self._requests[n])}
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
        task: Callable[[Joined, list[Request], list[_Order]], list[Answer]],
        wanted: Container[int],
    ) -> Iterator[tuple[Group, int, Answer]]:
        """Yield each group's answer to each of the wanted requests, in the order of their names."""
        calls = []
        for group, orders in sorted(self._orders.items()):
            chosen = [order for order in orders if order.number in wanted]
            step = _REQUESTS_AT_ONCE
            calls += [
                Call(readable, chosen[first : first + step], first // step)
                for first in range(0, len(chosen), step)
                if (readable := self._readable(group))
            ]
        for call, reply in zip(calls, self._runner.each(task, self._requests, calls), strict=True):
            group = call.members()
            while isinstance(reply, MemberError) and group:  # the others answer without that one
                self.failures += [str(reply)] * (reply.database not in self._lost)
                self._lost.add(reply.database)
                if group := self._readable(group):
                    (reply,) = self._runner.each(
                        task, self._requests, [call._replace(subject=group)]
                    )
            if not isinstance(reply, MemberError):
                yield from ((group, o.number, a) for o, a in zip(call.argument, reply, strict=True))

    def _readable(self, group: Group) -> Group:
        return tuple(member for member in group if member.name not in self._lost)


def _bounded(shares: list[Share]) -> Iterator[list[Share]]:
    first = 0
    hours = 0.0
    for n, share in enumerate(shares):
        hours += share.seconds / 3600
        if n > first and (hours > _MOST_JOINED_HOURS or n - first == _MOST_JOINED_MEMBERS):
            yield shares[first:n]
            first = n
            hours = share.seconds / 3600
    yield shares[first:]


def shared_takes(catalogue: Catalogue, runner: Runner, takes: Sequence[Take]) -> tuple[Take, ...]:
    """Return the takes in a form that any member can hear."""
    return tuple(_shared(catalogue, runner, take) for take in takes)


def _shared(catalogue: Catalogue, runner: Runner, take: Take) -> SharedTake:
    if not isinstance(take, Span):
        return take if isinstance(take, SharedTake) else SharedTake(take.absolute())
    member, recording_id = catalogue.locate(take.recording_id)
    (shared,) = runner.each(
        _span_take, None, [Call(member, take._replace(recording_id=recording_id))]
    )
    if isinstance(shared, StddbError):
        raise shared
    return shared


def _span_take(reader: Reader, _: None, span: Span) -> SharedTake:
    return reader.retrying(lambda corpus: shared_take(reader, corpus, span))


def _backgrounds(
    reader: Joined, shared: list[Request], orders: list[_Order]
) -> list[Backgrounds | StddbError]:
    return answer_each(reader, plans.background_of, _narrowed(shared, orders))


def _ranked(
    reader: Joined, shared: list[Request], orders: list[_Order]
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
