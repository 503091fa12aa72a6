"""Any list of hits that the page shows: of a search, a saved run, marks or a term that recurs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import pyarrow as pa
from fastapi import Query as FromAddress

from stddb.engine import collection, discovering, marks, runs
from stddb.engine.base import Engine
from stddb.exporting.results import Results, as_hits
from stddb.search.access.speakers import are_allowed
from stddb.search.decide import Hidden
from stddb.search.options import parse_options
from stddb.search.query import Query, Spoken
from stddb.search.ranked import HIT_SCHEMA
from stddb.server.api import Hit
from stddb.server.searches import Parameters
from stddb.server.state import State


class Listing(Parameters):
    run: str | None = None
    marks: str | None = None  # a query; or nothing, for all
    repeat: int | None = None  # the id of a term that recurs
    spoken: str | None = None  # the name of a spoken query that is kept

    def results(self, state: State, engine: Engine, **changes: Any) -> tuple[Results, Hidden]:
        """Return the hits to list. The filters apply to stored hits too, but nothing cuts those."""
        if not self.is_stored:
            answers = self.answers(state, engine, **changes)
            hidden = answers.hidden.values()
            total = Hidden(sum(n.likely for n in hidden), all(n.is_all for n in hidden))
            return engine.results_of(answers), total
        stored = self._stored(state, engine)
        among = self.recordings(engine)
        given = self.model_dump(include={"said_by", "not_said_by"}) | changes
        is_kept = [
            is_allowed and (among is None or row["recording_id"] in among)
            for row, is_allowed in zip(
                stored.rows, are_allowed(stored.speakers, parse_options(given)), strict=True
            )
        ]
        hits = stored.hits.filter(pa.array(is_kept, pa.bool_()))
        return replace(stored, hits=hits), Hidden(0, is_all=True)

    def of_shown(self, state: State, engine: Engine, shown: Sequence[Hit]) -> Results:
        """Return the very hits that are on the screen, in their order there."""
        rows = [hit.model_dump() | {"rank": n} for n, hit in enumerate(shown, 1)]
        hits = as_hits(pa.Table.from_pylist(rows, HIT_SCHEMA), engine.locator())
        model = self.model_dump()["whisper_model"]
        if self.is_stored:
            return replace(self._stored(state, engine), hits=hits)
        title = shown[0].query if shown else "hits"
        listener = model and state.listener(model)
        return Results(engine.reading, title, hits, None, state.audio_root, (), listener)

    @property
    def is_stored(self) -> bool:
        return (self.run, self.marks, self.repeat) != (None, None, None)

    def _stored(self, state: State, engine: Engine) -> Results:
        if self.run is not None:
            return runs.saved(engine, self.run, state.audio_root)
        if self.repeat is not None:
            places = discovering.places_of_term(engine, self.repeat)
            return Results(
                engine.reading,
                f"term {self.repeat}",
                as_hits(places, engine.locator()),
                None,
                state.audio_root,
            )
        hits = marks.marked_hits(engine, self.marks or "")
        return Results(engine.reading, self.marks or "marks", hits, None, state.audio_root)

    def _queries(self, state: State, engine: Engine) -> list[Query]:
        if self.spoken is None:
            return super()._queries(state, engine)
        names = map(state.examples.keep, collection.read_takes(engine, self.spoken))
        return [Spoken.parse(list(map(state.examples.path, names)), self.spoken)]


Listed = Annotated[Listing, FromAddress()]
