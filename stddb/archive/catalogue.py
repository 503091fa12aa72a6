"""Which recordings each member holds, so that a search can pass over whole files."""

import threading
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from stddb.archive.joined import Joined
from stddb.archive.members import Call, Runner
from stddb.audio.files import as_text
from stddb.errors import StddbError, first_line
from stddb.runtime.progress import a_few
from stddb.store.member_names import ENDING, Member, full_id, list_members, splits, stamp

_FEW_MEMBERS = 8


class MemberEntry(NamedTuple):
    stamp: object
    kind: str  # members that have the same can be searched as one corpus
    durations_s: dict[str, float]
    seconds: float
    recordings: pa.Table

    @property
    def model(self) -> str:
        """The part of its kind that does not depend on which layers it has."""
        return self.kind.partition(" ")[0]

    def paths(self) -> dict[str, str | None]:
        columns = self.recordings.select(["recording_id", "path"]).to_pydict()
        return dict(zip(*columns.values(), strict=True))


class Share(NamedTuple):
    """What is searched of one member."""

    member: Member
    among: frozenset[str] | None
    seconds: float


class Catalogue(NamedTuple):
    """Of the members that could be read, at one moment."""

    members: dict[str, Member]
    entries: dict[str, MemberEntry]
    failures: list[str]  # a line for each of the others
    searched: Collection[str] | None = None  # the members' names, if not all are

    def shares(self, among: Collection[str] | None) -> list[Share]:
        """Return each member's share of those recordings.

        A plain id means that recording in every member that has one.
        """
        entries = [
            (name, entry)
            for name, entry in self.entries.items()
            if entry.durations_s and (self.searched is None or name in self.searched)
        ]
        if among is None:
            return [Share(self.members[name], None, entry.seconds) for name, entry in entries]
        named: dict[str, set[str]] = {}
        for database, recording_id in (pair for name in among for pair in splits(name)):
            named.setdefault(database, set()).add(recording_id)
        shares = []
        for name, entry in entries:
            named_here = named.get(name, set())
            ids = [key for key in entry.durations_s if key in among or key in named_here]
            chosen = None if len(ids) == len(entry.durations_s) else frozenset(ids)
            if ids:
                seconds = sum(map(entry.durations_s.__getitem__, ids))
                shares.append(Share(self.members[name], chosen, seconds))
        return shares

    def full_ids(self, among: Collection[str]) -> set[str]:
        return {
            full_id(member.name, recording_id)
            for member, chosen, _ in self.shares(among)
            for recording_id in chosen or self.entries[member.name].durations_s
        }

    def longest(self) -> Member:
        """Return the longest member. It speaks for the archive where only one model can."""
        return self.members[max(self.entries, key=lambda name: self.entries[name].seconds)]

    def locate(self, name: str) -> tuple[Member, str]:
        """Return the one recording that has this full id, or else this plain id."""
        name = as_text(name)
        entries = self.entries
        found = [
            (database, key)
            for database, key in splits(name)
            if database in entries and key in entries[database].durations_s
        ] or [(database, name) for database, entry in entries.items() if name in entry.durations_s]
        if not found:
            raise StddbError(f"no recording {name!r}: see the recordings table")
        if len(found) > 1:
            choices = a_few(full_id(*pair) for pair in found)
            raise StddbError(f"{name!r} is in several databases; write one of {choices}")
        return self.members[found[0][0]], found[0][1]


class Cataloguer:
    """Reads again only the members that have changed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = threading.Lock()
        self._entries: dict[str, MemberEntry] = {}

    def members(self) -> tuple[dict[str, Member], list[str]]:
        """Return the members, and a line for each folder that could not be listed."""
        paths = list_members(self.folder, errors := list[OSError]())
        members = {
            name: Member(name, path, n, len(paths) > _FEW_MEMBERS)
            for n, (name, path) in enumerate(paths.items())
        }
        return members, [f"{error.filename}: {first_line(error)}" for error in errors]

    def current(self, runner: Runner, only: list[str] | None = None) -> Catalogue:
        members, failures = self.members()
        if not members:
            raise StddbError(failures[0] if failures else f"{self.folder}: no {ENDING} files in it")
        wanted = members.keys() if only is None else members.keys() & only
        stamps = {name: stamp(members[name].path) for name in sorted(wanted)}
        with self._lock:
            entries = {
                name: entry
                for name, entry in self._entries.items()
                if name in members and entry.stamp == stamps.get(name, entry.stamp)
            }
            unread = [name for name in stamps if name not in entries]
            calls = [Call((members[name],)) for name in unread]
            for name, entry in zip(unread, runner.each(_entry, None, calls), strict=True):
                if isinstance(entry, StddbError):
                    failures.append(str(entry))
                else:
                    entries[name] = entry._replace(stamp=stamps[name])  # a worker's may differ
            self._entries = entries
        if stamps and not stamps.keys() & entries.keys():
            raise StddbError(failures[0])
        return Catalogue(members, {n: entries[n] for n in stamps if n in entries}, failures)


def _entry(joined: Joined, shared: None, argument: None) -> MemberEntry:
    ((own_stamp, kind, _, layout, recordings, _),) = (
        part.snapshot for part in joined.parts.values()
    )
    return MemberEntry(
        own_stamp, kind, layout.durations_s, sum(layout.durations_s.values()), recordings
    )
