"""A search as an address gives it."""

from typing import TYPE_CHECKING, Annotated, Any

from fastapi import Query as FromAddress
from pydantic import BaseModel, ConfigDict, Field, create_model

from stddb.engine import sandbox
from stddb.engine.base import Answers, Engine
from stddb.errors import StddbError
from stddb.layers.places import Span
from stddb.models.checkpoints import GRANITE
from stddb.search.expression import parse_expression
from stddb.search.options import OPTIONS
from stddb.search.query import Phonetic, Query, Spoken, Topic, Typed
from stddb.server.state import State

_MOST_TERMS = 200


class Subject(BaseModel):
    """Give one of term, query, topic, phones, example and like, with the options of any search."""

    model_config = ConfigDict(extra="forbid")

    term: list[str] = Field(default=[], description="A word or phrase; repeat it for several.")
    query: str | None = Field(default=None, description="Terms with OR, AND, NOT and NEAR.")
    topic: str | None = Field(default=None, description="What is spoken of, in any words.")
    phones: str | None = Field(default=None, description="ARPAbet or IPA.")
    example: list[str] = Field(
        default=[], description="From POST /api/examples; repeat it for takes."
    )
    like: str | None = Field(default=None, description="A span of the corpus, as ID:START-END.")
    channel: int | None = Field(default=None, description="The channel of like.")
    filter: list[str] = Field(
        default=[], description="COLUMN=VALUE or COLUMN=LOW..HIGH; may be repeated."
    )
    token: str | None = Field(
        default=None, exclude=True, description="In place of the bearer token."
    )

    def answers(
        self, state: State, engine: Engine, *, may_hear: bool = False, **changes: Any
    ) -> Answers:
        """Run the search.

        The page has its hits heard beforehand, so its searches never wait for that.
        """
        options = self.model_dump(include=set(OPTIONS))
        options["audio_root"] = state.audio_root
        if options["verify"] and (
            options["whisper_model"] or state.named_model or not state.is_local
        ):
            options["whisper_model"] = state.whisper_model(options["whisper_model"])
        state.check_topic_model(GRANITE.missing_mb() if self.topic else 0)
        among = self.recordings(engine)
        where = options.pop("where")
        unfiltered = engine.failures if where or self.filter else []
        answers = engine.search(
            self._queries(state, engine), options | {"among": among} | changes, may_hear=may_hear
        ).checked()
        return answers._replace(failures=list(dict.fromkeys(unfiltered + answers.failures)))

    def _queries(self, state: State, engine: Engine) -> list[Query]:
        subjects = self.term, self.query, self.topic, self.phones, self.example, self.like
        if sum(map(bool, subjects)) != 1:
            raise StddbError("give one of term, query, topic, phones, example and like")
        if len(self.term) > _MOST_TERMS:
            raise StddbError(f"give at most {_MOST_TERMS} terms at once")
        if self.example:
            return [
                Spoken.parse(
                    list(map(state.examples.path, self.example)), f"example {self.example[0]}"
                )
            ]
        if self.query:
            return [parse_expression(self.query)]
        if self.topic:
            return [Topic.parse(self.topic)]
        if self.like:
            return [Spoken.parse(Span.written(self.like, self.channel)._asdict())]
        return [Phonetic(self.phones)] if self.phones else list(map(Typed, self.term))

    def recordings(self, engine: Engine) -> Any:
        """Values of one column are alternatives; everything else must hold together."""
        among, where = map(self.model_dump().get, ("among", "where"))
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
            wanted = given.removeprefix(f"{name}=")
            by_column.setdefault(name, set()).update(_having(columns[name], wanted))
        choices += by_column.values()
        return set.intersection(*choices)


def _having(values: dict[str, str | None], wanted: str) -> list[str]:
    """Return the keys whose value is the one wanted; or else lies in that range, ends included."""
    low, is_range, high = wanted.partition("..")
    if (same := [key for key, value in values.items() if (value or "") == wanted]) or not is_range:
        return same

    def order(value: str, end: str) -> float:
        try:
            return float(value) - float(end)
        except ValueError:  # a date counts as in its year or month
            return (value[: len(end)] > end) - (value[: len(end)] < end)

    return [
        key
        for key, value in values.items()
        if value and (not low or order(value, low) >= 0) and (not high or order(value, high) <= 0)
    ]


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
