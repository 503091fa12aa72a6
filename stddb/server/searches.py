"""A search as an address gives it."""

from typing import Annotated, Any

import pyarrow as pa
from fastapi import Query as FromAddress
from pydantic import BaseModel, ConfigDict, Field

from stddb import request
from stddb.database import Database
from stddb.errors import StddbError
from stddb.search.queries import Phonetic, Query, Span, Spoken, Typed
from stddb.server import sandbox
from stddb.server.state import State

_MOST_TERMS = 200
_NOT_OPTIONS = {"term", "phones", "example", "like", "channel", "where", "filter", "among"}


class Search(BaseModel):
    """Give one of term, phones, example and like. The options are those of every search."""

    model_config = ConfigDict(extra="forbid")

    term: list[str] = Field(default=[], description="A word or phrase; repeat it for several.")
    phones: str | None = Field(default=None, description="ARPAbet or IPA.")
    example: list[str] = Field(
        default=[], description="From POST /api/examples; repeat it for takes."
    )
    like: str | None = Field(default=None, description="A span of the corpus, as ID:START-END.")
    channel: int | None = Field(default=None, description="The channel of like.")
    where: str | None = Field(default=None, description="A SQL condition on recordings.")
    filter: list[str] = Field(
        default=[], description="COLUMN=VALUE of recordings; may be repeated."
    )
    among: list[str] = Field(default=[], description="A recording's id; may be repeated.")
    method: str | None = None
    language: str | None = None
    rerank: bool | None = None
    top_k: int | None = None
    threshold: float | None = None
    cost_ratio: float | None = None
    max_cost: float | None = None
    exhaustive: bool | None = None
    features: str | None = None
    beam: int | None = None
    permutations: int | None = None
    min_similarity: float | None = None
    min_density: float | None = None
    token: str | None = Field(
        default=None, exclude=True, description="In place of the bearer token."
    )

    def answers(self, state: State, db: Database) -> request.Answers:
        options = self.model_dump(exclude=_NOT_OPTIONS) | {"among": self._among(db)}
        unfiltered = db.failures if self.where or self.filter else []
        answers = request.ask(db._source, self._queries(state), options)
        answers = answers._replace(failures=list(dict.fromkeys(unfiltered + answers.failures)))
        if answers.problems:
            raise answers.problems[0]
        return answers

    def hits(self, state: State, db: Database) -> pa.Table:
        return self.answers(state, db).hits

    def _queries(self, state: State) -> list[Query]:
        if sum(map(bool, (self.term, self.phones, self.example, self.like))) != 1:
            raise StddbError("give one of term, phones, example and like")
        if len(self.term) > _MOST_TERMS:
            raise StddbError(f"give at most {_MOST_TERMS} terms at once")
        if self.example:
            return [
                Spoken.parse(list(map(state.example, self.example)), f"example {self.example[0]}")
            ]
        if self.like:
            return [Spoken.parse(Span.written(self.like, self.channel)._asdict())]
        return [Phonetic(self.phones)] if self.phones else list(map(Typed, self.term))

    def _among(self, db: Database) -> Any:
        """Values of one column are alternatives; everything else must hold together."""
        if not (self.where or self.filter):
            return self.among or None
        choices = [db._source.named(self.among)] if self.among else []
        choices += [set(sandbox.matching(db, self.where))] if self.where else []
        columns = db._source.columns() if self.filter else {}
        by_column: dict[str, set[str]] = {}
        for given in self.filter:
            name = next((name for name in columns if given.startswith(f"{name}=")), None)
            if name is None:
                raise StddbError(
                    f"filter {given[:40]!r}: write COLUMN=VALUE, of {', '.join(columns)}"
                )
            own = (key for key, value in columns[name].items() if given == f"{name}={value or ''}")
            by_column.setdefault(name, set()).update(own)
        choices += by_column.values()
        return set.intersection(*choices)


Asked = Annotated[Search, FromAddress()]
