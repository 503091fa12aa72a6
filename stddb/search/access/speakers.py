"""Who speaks at a hit, and keeping the hits of some speakers."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from stddb.errors import StddbError
from stddb.runtime.columns import number_column
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, counted, log
from stddb.search.options import SearchOptions
from stddb.search.query import TOPIC
from stddb.search.ranked import Ranked
from stddb.speakers.turns import Turn, TurnLookup, speaker_key
from stddb.store import turns
from stddb.store.member_names import DATABASE
from stddb.store.reader import Reader

Row = Mapping[str, Any]
Reading = Callable[[str], AbstractContextManager[Reader]]  # of a database, by its name
RUN_DIARIZE = "'stddb diarize DB' finds them"


def speakers_at(reader: Reader, rows: Sequence[Row]) -> list[str | None]:
    """Return who speaks in the middle of each place; or, in a passage, for most of it."""
    names = {row["recording_id"] for row in rows}
    with reader.borrow() as connection:
        found = turns.read_turns(connection, names)
    lookups = {name: TurnLookup(found.get(name, [])) for name in names}
    return [_speaker_of(row, lookups[row["recording_id"]]) for row in rows]


def _speaker_of(row: Row, lookup: TurnLookup) -> str | None:
    place = Turn(row["channel"], row["start_s"], row["end_s"], "", "")
    if row.get("method") != TOPIC:
        return lookup.speaker_at(place.channel, (place.start_s + place.end_s) / 2)
    seconds = lookup.seconds_by_speaker([place])
    return max(seconds, key=seconds.__getitem__, default=None)


def names_asked(options: SearchOptions) -> set[str]:
    return {*(options["said_by"] or ()), *(options["not_said_by"] or ())}


def is_by_speaker(options: SearchOptions) -> bool:
    return options["said_by"] is not None or options["not_said_by"] is not None


def are_allowed(speakers: Sequence[str | None], options: SearchOptions) -> list[bool]:
    wanted, unwanted = (
        _keys(names or ()) for names in (options["said_by"], options["not_said_by"])
    )
    keys = (speaker_key(speaker or "") for speaker in speakers)
    return [key not in unwanted and (options["said_by"] is None or key in wanted) for key in keys]


def of_speakers(ranked: Ranked, options: SearchOptions, reading: Reading) -> Ranked:
    """Return the hits that the options allow. The others still vouch for the term."""
    rows = ranked.hits.to_pylist()
    is_kept = np.zeros(len(ranked.logits), bool)
    for name, numbers in grouped((row.get(DATABASE, ""), n) for n, row in enumerate(rows)).items():
        with reading(name) as reader:
            is_kept[numbers] = are_allowed(speakers_at(reader, [rows[n] for n in numbers]), options)
    return ranked._replace(
        hits=ranked.hits.take(number_column(np.flatnonzero(is_kept))),
        logits=ranked.logits[is_kept],
        left_out=ranked.logits[~is_kept],
    )


def check_speakers(asked: Collection[str], databases: Sequence[str], reading: Reading) -> None:
    """Refuse a name that nobody has, since a misspelt one would silently change a count."""
    known = set[str]()
    for name in databases:
        with reading(name) as reader, reader.borrow() as connection:
            known.update(turns.read_speakers(connection))
    if not known:
        raise StddbError(f"no speakers are known in this database; {RUN_DIARIZE}")
    if strangers := sorted(name for name in asked if speaker_key(name) not in _keys(known)):
        raise StddbError(f"nobody is called {strangers[0]!r}; there are {a_few(sorted(known))}")
    warn_of_unknown_speakers(databases, reading)


def warn_of_unknown_speakers(databases: Sequence[str], reading: Reading) -> None:
    if count := count_without_speakers(databases, reading):
        log.warning("the speakers of %s are unknown; %s", counted(count, "recording"), RUN_DIARIZE)


def count_without_speakers(databases: Sequence[str], reading: Reading) -> int:
    count = 0
    for name in databases:
        with reading(name) as reader, reader.borrow() as connection:
            count += len(turns.never_diarized(connection))
    return count


def _keys(names: Iterable[str]) -> set[str]:
    return set(map(speaker_key, names))
