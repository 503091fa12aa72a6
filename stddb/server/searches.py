"""A search as an address gives it."""

from typing import TYPE_CHECKING, Annotated, Any

from fastapi import Query as FromAddress
from pydantic import BaseModel, ConfigDict, Field, create_model

from stddb.engine import sandbox
from stddb.engine.base import Answers, Engine
from stddb.errors import StddbError
from stddb.search.expression import parse_expression
from stddb.search.options import OPTIONS
from stddb.search.query import Phonetic, Query, Span, Spoken, Typed
from stddb.server.state import State

_MOST_TERMS = 200


class Subject(BaseModel):
    """Give one of term, query, phones, example and like. The options are those of every search."""

    model_config = ConfigDict(extra="forbid")

    term: list[str] = Field(default=[], description="A word or phrase; repeat it for several.")
    query: str | None = Field(default=None, description="Terms with OR, AND, NOT and NEAR.")
    phones: str | None = Field(default=None, description="ARPAbet or IPA.")
    example: list[str] = Field(
        default=[], description="From POST /api/examples; repeat it for takes."
    )
    like: str | None = Field(default=None, description="A span of the corpus, as ID:START-END.")
    channel: int | None = Field(default=None, description="The channel of like.")
    filter: list[str] = Field(
        default=[], description="COLUMN=VALUE of recordings; may be repeated."
    )
    token: str | None = Field(
        default=None, exclude=True, description="In place of the bearer token."
    )

    def answers(
        self, state: State, engine: Engine, *, may_hear: bool = False, **changes: Any
    ) -> Answers:
        """The page has Whisper hear its hits beforehand, so its searches never wait for that."""
        options = self.model_dump(include=set(OPTIONS))
        options["audio_root"] = state.audio_root
        if options["verify"]:
            options["whisper_model"] = state.whisper_model(options["whisper_model"])
        among = self._among(engine, options.pop("among"), where := options.pop("where"))
        unfiltered = engine.failures if where or self.filter else []
        answers = engine.search(
            self._queries(state), options | {"among": among} | changes, may_hear=may_hear
        ).checked()
        return answers._replace(failures=list(dict.fromkeys(unfiltered + answers.failures)))

    def _queries(self, state: State) -> list[Query]:
        if sum(map(bool, (self.term, self.query, self.phones, self.example, self.like))) != 1:
            raise StddbError("give one of term, query, phones, example and like")
        if len(self.term) > _MOST_TERMS:
            raise StddbError(f"give at most {_MOST_TERMS} terms at once")
        if self.example:
            return [
                Spoken.parse(list(map(state.example, self.example)), f"example {self.example[0]}")
            ]
        if self.query:
            return [parse_expression(self.query)]
        if self.like:
            return [Spoken.parse(Span.written(self.like, self.channel)._asdict())]
        return [Phonetic(self.phones)] if self.phones else list(map(Typed, self.term))

    def _among(self, engine: Engine, among: list[str] | None, where: str | None) -> Any:
        """Values of one column are alternatives; everything else must hold together."""
        if not (where or self.filter):
            return among or None
        choices = [engine.named(among)] if among else []
        choices += [set(sandbox.matching(engine, where))] if where else []
        columns = engine.columns() if self.filter else {}
        by_column: dict[str, set[str]] = {}
        for given in self.filter:
            name = next((name for name in columns if given.startswith(f"{name}=")), None)
            if name is None:
                raise StddbError(
                    f"filter {given[:40]!r}: write COLUMN=VALUE, of {', '.join(columns)}"
                )
            ids = (key for key, value in columns[name].items() if given == f"{name}={value or ''}")
            by_column.setdefault(name, set()).update(ids)
        choices += by_column.values()
        return set.intersection(*choices)


_FIELDS: dict[str, Any] = {
    name: (option.kind | None, Field(default=None, description=option.help))
    for name, option in OPTIONS.items()
    if option.over_http
}
if TYPE_CHECKING:
    Parameters = Subject
else:
    Parameters = create_model("Search", __base__=Subject, **_FIELDS)
Asked = Annotated[Parameters, FromAddress()]
