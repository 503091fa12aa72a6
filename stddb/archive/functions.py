"""The SQL functions of an archive. Each row goes to the members that it concerns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from stddb.archive import searching
from stddb.archive.catalogue import Catalogue
from stddb.archive.members import Call, Members
from stddb.archive.tables import schema_with_database
from stddb.contents import schemas
from stddb.errors import StddbError
from stddb.layers.places import Span
from stddb.runtime.grouping import grouped
from stddb.search.options import chosen_recordings, parse_options
from stddb.search.query import Spoken
from stddb.search.udfs import functions
from stddb.search.udfs.functions import Arguments
from stddb.search.udfs.svm_rerank import checked_hits
from stddb.store.joined_recordings import with_database
from stddb.store.member_names import DATABASE, Member, full_id

RESULTS = {
    name: schema_with_database(result)
    if isinstance(result, pa.Schema) and "recording_id" in result.names
    else result
    for name, result in (functions.RESULTS | schemas.RESULTS).items()
}


@dataclass(frozen=True)
class Router:
    catalogue: Catalogue
    members: Members
    fail: Callable[[str], None]

    def answer(self, name: str, rows: list[Arguments]) -> list[Any]:
        if name == "pronounce":
            return self._ask(name, self.catalogue.longest(), rows)
        if name in ("dtw_score", "heard", "speaker_at", "sentences", "reply_to", "cite"):
            return self._at_spans(name, rows)
        return [
            self._rerank(given) if name == "svm_rerank" else self._in_all(name, given)
            for given in rows
        ]

    def _at_spans(self, name: str, rows: list[Arguments]) -> list[Any]:
        numbered: dict[Member, dict[int, Arguments]] = {}
        examples: dict[str, Any] = {}
        for n, given in enumerate(rows):
            member, recording_id = self.catalogue.locate(Span.parse(given["span"]).recording_id)
            if (key := repr(given.get("example"))) not in examples:
                examples[key] = self._example(given)
            span = given["span"] | {"recording_id": recording_id}
            numbered.setdefault(member, {})[n] = given | examples[key] | {"span": span}
        answers = {
            n: answer
            for member, member_rows in numbered.items()
            for n, answer in zip(
                member_rows, self._ask(name, member, list(member_rows.values())), strict=True
            )
        }
        return [answers[n] for n in range(len(rows))]

    def _in_all(self, name: str, given: Arguments) -> pa.Table:
        shares = self.catalogue.shares(chosen_recordings(parse_options({"among": given["among"]})))
        given = given | self._example(given)
        calls = [Call(share.member, [given | {"among": share.among}]) for share in shares]
        tables, refusals = [], []
        for (member, *_), reply in zip(
            shares, self.members.each(functions.answer, name, calls), strict=True
        ):
            if isinstance(reply, StddbError):
                self.fail(str(reply))
            elif isinstance(reply[0], StddbError):
                refusals.append(reply[0])
            else:
                tables.append(with_database(reply[0], member.name))
        if refusals and not tables:
            raise refusals[0]
        table = pa.concat_tables(tables or [RESULTS[name].empty_table()])
        return table.sort_by("cost") if name == "suffix_search" else table

    def _rerank(self, given: Arguments) -> pa.Table:
        """Answer ``svm_rerank``.

        The SVM learns within each member, whose frames may be of its own model.
        """
        name = "svm_rerank"
        by_member = dict[Member, list[Arguments]]()
        for hit in checked_hits(given["hits"]):
            named = full_id(hit.get(DATABASE), Span.parse(hit).recording_id)
            member, recording_id = self.catalogue.locate(named)
            by_member.setdefault(member, []).append(hit | {"recording_id": recording_id})
        reranked: list[Arguments] = []
        for member, hits in by_member.items():
            if isinstance(
                table := self._ask(name, member, [given | {"hits": hits}])[0], StddbError
            ):
                raise table
            reranked += with_database(table, member.name).to_pylist()
        by_query = grouped((row["query"], row) for row in reranked)
        ranked = (sorted(of_query, key=lambda row: -row["score"]) for of_query in by_query.values())
        rows = [row | {"rank": rank} for of_query in ranked for rank, row in enumerate(of_query, 1)]
        return pa.Table.from_pylist(rows, RESULTS[name])

    def _example(self, given: Arguments) -> Arguments:
        if "example" not in given:
            return {}
        takes = Spoken.parse(given["example"]).takes
        return {"example": searching.shared_takes(self.catalogue, self.members, takes)}

    def _ask(self, name: str, member: Member, rows: list[Arguments]) -> list[Any]:
        if isinstance(
            answers := self.members.run(functions.answer, name, Call(member, rows)), StddbError
        ):
            raise answers
        return answers
