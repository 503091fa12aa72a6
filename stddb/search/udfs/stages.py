"""Single stages of a search, as SQL offers them. Each takes its arguments by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import Excerpts, frame_hits, front_end_of
from stddb.layers.front_end import Frames
from stddb.layers.indexes import SIGNATURES
from stddb.layers.places import Span, span_places
from stddb.layers.shard_rows import Layer
from stddb.methods.dtw.warping import align
from stddb.methods.rails.beam import cell_frames
from stddb.methods.rails.signatures import similarities
from stddb.scoring.hits import Hits
from stddb.search.access.examples import take_frames
from stddb.search.candidates.lsh import Probe
from stddb.search.candidates.suffix_array import require_phones, search_layer
from stddb.search.options import SearchOptions, chosen_recordings, parse_options
from stddb.search.query import Spoken, Take
from stddb.search.ranked import PLACE, place_columns
from stddb.search.rescoring.subsystems import chosen_kinds, metric_of
from stddb.search.scope import Scope
from stddb.search.term import Term

PRONUNCIATION_SCHEMA = pa.schema([("phones", pa.string()), ("weight", pa.float64())])
MATCH_SCHEMA = pa.schema([*PLACE, ("cost", pa.float64()), ("layer", pa.string())])
NEIGHBOUR_SCHEMA = pa.schema(
    [("take", pa.int32()), ("query_s", pa.float64()), *PLACE, ("similarity", pa.float64())]
)


class Stages:
    """Serves one batch of rows, and hears an example only once however many rows name it."""

    def __init__(self) -> None:
        self._frames: dict[Take, Frames] = {}

    def pronounce(self, corpus: Corpus, given: Mapping[str, Any]) -> pa.Table:
        speller = corpus.settings.speller
        weights: dict[str, float] = {}
        variants = Term.typed(corpus, given["term"], _options(given)["language"]).variants
        for phones, _, cost, _ in variants:
            written = " ".join(speller.phones[phone] for phone in phones)
            weights.setdefault(written, np.exp(variants[0].cost - cost))
        return pa.table([list(weights), list(weights.values())], schema=PRONUNCIATION_SCHEMA)

    def suffix_search(self, file: Corpus, given: Mapping[str, Any]) -> pa.Table:
        term = Term.phonetic(file, given["phones"])
        options = _options(given)
        require_phones(file)
        corpus = file.among(chosen_recordings(options))
        tables = []
        for layer in (Layer.PHONES, Layer.WORDS):
            hits = search_layer(corpus, layer, term, options["max_cost"], None)
            columns = [
                *place_columns(corpus, hits),
                0 - hits.scores,
                pa.repeat(layer.value, hits.size),
            ]
            tables.append(pa.table(columns, schema=MATCH_SCHEMA))
        return pa.concat_tables(tables).sort_by("cost")

    def lsh_probe(self, file: Corpus, given: Mapping[str, Any]) -> pa.Table:
        options = _options(given)
        frame_s = front_end_of(file).frame_ms / 1000
        corpus = file.among(chosen_recordings(options))
        tables = [NEIGHBOUR_SCHEMA.empty_table()]
        for number, take in enumerate(self._takes(file, given), 1):
            probe = Probe(Scope(file, corpus), take, options)
            for shard in corpus.shards[Layer.SOUND]:
                rows, frames = cell_frames(np.unique(probe.cells(shard)), len(probe.query))
                alike = similarities(probe.query[rows], shard.array(SIGNATURES)[frames]).astype(
                    float
                )
                places = place_columns(file, frame_hits(file, shard, frames, frames, alike))
                columns = [np.full(len(rows), number), np.round(rows * frame_s, 3), *places, alike]
                tables.append(pa.table(columns, schema=NEIGHBOUR_SCHEMA))
        return pa.concat_tables(tables)

    def dtw_score(self, corpus: Corpus, given: Mapping[str, Any]) -> float | None:
        """Return exp(-distance), with the distance averaged over takes; NULL where there is no
        speech.
        """
        takes = self._takes(corpus, given)
        kind = chosen_kinds(corpus, _options(given)["features"])[0]
        places: Hits = span_places(corpus, Span.parse(given["span"]))
        if places.size == 0:
            return None
        excerpts = Excerpts(corpus, places, 0)
        queries = [take[kind] for take in takes]
        aligned = align(queries, excerpts.frames(kind), excerpts.windows, metric_of(corpus, kind))
        return min(1.0, float(np.exp(-aligned.distances.min(axis=(1, 2)).mean())))

    def _takes(self, corpus: Corpus, given: Mapping[str, Any]) -> list[Frames]:
        takes = Spoken.parse(given["example"]).takes
        for take in takes:
            if take not in self._frames:
                self._frames[take] = take_frames(corpus, take)
        return [self._frames[take] for take in takes]


def _options(given: Mapping[str, Any]) -> SearchOptions:
    return parse_options(
        {k: v for k, v in given.items() if k not in ("term", "phones", "example", "span")}
    )
