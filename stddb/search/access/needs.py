"""Which arrays the default search reads, so that an empty cache can be filled in one go."""

from collections.abc import Collection, Iterator

from stddb.acoustic.network import EMBEDDING
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.frame_codes import kind_of
from stddb.layers.front_end import ENGLISH_POSTERIORS, LETTER_POSTERIORS, POSTERIORS
from stddb.layers.indexes import SIGNATURES
from stddb.layers.phone_text import ENDS, STARTS, TEXT
from stddb.layers.shard_rows import Layer
from stddb.methods.lattice.slots import Slots
from stddb.search.access.arcs import CONTEXT_ARRAYS
from stddb.search.query import Spoken
from stddb.store.reader import Searchable

_ALWAYS = {
    Layer.SOUND: {EMBEDDING, *POSTERIORS, LETTER_POSTERIORS, ENGLISH_POSTERIORS},
    Layer.PHONES: {TEXT, STARTS, ENDS},
    Layer.PHONE_LATTICES: {*Slots._fields, *CONTEXT_ARRAYS},
}
_FOR_SPOKEN = {SIGNATURES}


def fill_cache(reader: Searchable, query_kinds: Collection[type]) -> None:
    """Fill it for fused searches of everything. Others read their shards as they meet them."""
    if query_kinds:
        reader.retrying(lambda corpus: reader.fill_cache(_needed(corpus, Spoken in query_kinds)))


def _needed(corpus: Corpus, is_spoken: bool) -> Iterator[tuple[Shard, str]]:
    if (key := f"cache is filled {is_spoken}") in corpus.derived:
        return
    corpus.derived[key] = True
    for layer, always in _ALWAYS.items():
        kinds = always | _FOR_SPOKEN if is_spoken else always
        for shard in corpus.shards[layer]:
            yield from ((shard, name) for name in shard.headers if {name, kind_of(name)} & kinds)
