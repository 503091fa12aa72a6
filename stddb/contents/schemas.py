"""The columns of ``repeats`` and ``key_terms``."""

import pyarrow as pa

from stddb.search.ranked import PLACE

REPEAT_SCHEMA = pa.schema(
    [
        ("term_id", pa.int32()),
        ("phones", pa.string()),
        ("spelling", pa.string()),
        *PLACE,
        ("score", pa.float64()),
    ]
)
KEY_TERM_SCHEMA = pa.schema(
    {
        "recording_id": pa.string(),
        "rank": pa.int32(),
        "term": pa.string(),
        "count": pa.int32(),
        "first_s": pa.float64(),
        "score": pa.float64(),
        "is_name": pa.bool_(),
        "source": pa.string(),
        "times_s": pa.list_(pa.float64()),
    }
)
# With what tells the places of each term, which only the engine sees.
PLACED_KEY_TERM_SCHEMA = pa.schema(
    [
        *KEY_TERM_SCHEMA,
        ("channels", pa.list_(pa.int32())),
        ("ends_s", pa.list_(pa.float64())),
        ("phones", pa.string()),
    ]
)
TRANSCRIPT = "transcript"  # as the source of a key term
SOUND = "sound"
RESULTS = {"repeats": REPEAT_SCHEMA, "key_terms": KEY_TERM_SCHEMA}
