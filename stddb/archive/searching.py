"""Each member gives log odds for its own hits; probabilities and decisions come from them all."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.archive.catalogue import Catalogue, Share
from stddb.archive.members import Runner
from stddb.archive.tables import with_database
from stddb.columns import number_column
from stddb.errors import StddbError
from stddb.progress import log
from stddb.scoring.calibration import share_of_rate
from stddb.search import batch
from stddb.search.access.examples import shared_take
from stddb.search.batch import HIT_SCHEMA, Ranked, Requests
from stddb.search.pipeline import weighed_count
from stddb.search.queries import Options, SharedTake, Span, Spoken, Take
from stddb.store.member_names import DATABASE
from stddb.store.reader import Reader

ARCHIVE_HIT_SCHEMA = HIT_SCHEMA.append(pa.field(DATABASE, pa.string()))
_SPARE_EFFORT = 3  # times a member's fair share, since a term may be said mostly in one


@dataclass(frozen=True)
class _MemberOptions(Options):
    own_s: float = 0.0
    archive_s: float = 0.0

    def effort(self, usual: int, least: int) -> int:
        share = self.own_s / self.archive_s if self.archive_s else 1.0
        return max(least, round(usual * min(1.0, _SPARE_EFFORT * share)))

    def prior(self) -> float:
        return share_of_rate(self.own_s, self.archive_s)


class _Order(NamedTuple):
    """What one member is to search for one request."""

    number: int
    among: frozenset[str] | None
    own_s: float
    archive_s: float


def search(
    catalogue: Catalogue, runner: Runner, requests: Requests
) -> tuple[list[pa.Table | StddbError], list[str]]:
    """An answer for each request, and a line for each member that could not be read."""
    answers: dict[int, Ranked | StddbError] = {}
    sent, orders, seconds = list(requests), dict[str, list[_Order]](), list[float]()
    shares_of: dict[frozenset[str] | None, list[Share]] = {}
    for n, (query, options) in enumerate(requests):
        if options.among not in shares_of:
            shares_of[options.among] = catalogue.shares(options.among)
        seconds.append(sum(share.seconds for share in shares_of[options.among]))
        try:
            if isinstance(query, Spoken):
                query = query._replace(takes=shared_takes(catalogue, runner, query.takes))
            sent[n] = query, replace(options, among=None)
        except StddbError as error:
            answers[n] = error
            continue
        for member, among, own_s in shares_of[options.among]:
            orders.setdefault(member.name, []).append(_Order(n, among, own_s, seconds[n]))
    calls = [(catalogue.members[name], orders[name]) for name in sorted(orders)]
    failures, refusals = list[str](), dict[int, dict[str, StddbError]]()
    for (member, own), found in zip(calls, runner.each(_ranked, sent, calls), strict=True):
        if isinstance(found, StddbError):
            failures.append(str(found))
            continue
        for (n, *_), ranked in zip(own, found, strict=True):
            if isinstance(ranked, StddbError):
                refusals.setdefault(n, {})[str(member.path)] = ranked
            else:
                ranked = ranked._replace(hits=with_database(ranked.hits, member.name))
                answers[n] = _merged(answers.get(n), ranked, sent[n][1])
    if calls and len(failures) == len(calls):
        raise StddbError(failures[0])
    # This is no failure: in one file too, a method passes over recordings that lack its layer.
    for line in dict.fromkeys(
        f"{path} was passed over: {error}"
        for n in refusals.keys() & answers.keys()
        for path, error in refusals[n].items()
    ):
        log.warning("%s", line)
    answers = {n: next(iter(own.values())) for n, own in refusals.items()} | answers
    batch.note_calibration(answers.values())
    return [
        batch.decided(answer, seconds[n], options)
        if isinstance(answer := answers.get(n, ARCHIVE_HIT_SCHEMA.empty_table()), Ranked)
        else answer
        for n, (_, options) in enumerate(requests)
    ], failures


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
    return shared_take(reader, span)


def _ranked(reader: Reader, requests: Requests, orders: list[_Order]) -> list[Ranked | StddbError]:
    own = []
    for n, among, own_s, archive_s in orders:
        query, options = requests[n]
        given = {field.name: getattr(options, field.name) for field in fields(Options)}
        given |= {"among": among, "own_s": own_s, "archive_s": archive_s}
        own.append((query, _MemberOptions(**given)))
    return batch.ranked(reader, own)


def _merged(earlier: Ranked | StddbError | None, later: Ranked, options: Options) -> Ranked:
    """Of hits that tie, the earlier member's comes first."""
    if not isinstance(earlier, Ranked):
        return later
    shown = np.concatenate([own.logits[: len(own.hits)] for own in (earlier, later)])
    best = np.argsort(-shown, kind="stable")[: options.top_k]
    return Ranked(
        pa.concat_tables([earlier.hits, later.hits]).take(number_column(best)),
        -np.sort(-np.append(earlier.logits, later.logits))[: weighed_count(options)],
        earlier.is_calibrated and later.is_calibrated,
        earlier.lacks_calibration or later.lacks_calibration,
    )
