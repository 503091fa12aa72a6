"""Topics: each curator's description is asked of all the clips, beside BM25 alone."""

import math
import shutil
import statistics
from collections import Counter

import stddb
from benchmarks.common import SpeechSet, as_rows, by_query, speech_sets, timed
from stddb.contents.topic_passages import stem_codes
from stddb.search.query import Topic

_SATURATION, _LENGTH_WEIGHT = 1.2, 0.75
_ABSENT = (
    "quantum computing",
    "surfing in Hawaii",
    "the French Revolution",
    "how to bake a soufflé",
    "cryptocurrency trading",
    "climbing Mount Everest",
    "the rules of cricket",
    "a volcanic eruption",
    "designing video games",
    "scuba diving on a coral reef",
)


def bm25_order(texts: dict[str, str], query: str) -> list[str]:
    counts = {name: Counter(stem_codes(text)) for name, text in texts.items()}
    usual = statistics.mean(own.total() for own in counts.values())
    having = Counter(stem for own in counts.values() for stem in own)

    def score(name: str) -> float:
        own = counts[name]
        damping = _SATURATION * (1 - _LENGTH_WEIGHT + _LENGTH_WEIGHT * own.total() / usual)
        return sum(
            math.log1p((len(counts) - having[stem] + 0.5) / (having[stem] + 0.5))
            * own[stem]
            / (own[stem] + damping)
            for stem in set(stem_codes(query))
        )

    return sorted(counts, key=score, reverse=True)


def reciprocal_rank(order: list[str], wanted: str) -> float:
    order = list(dict.fromkeys(order))
    return 1 / (order.index(wanted) + 1) if wanted in order else 0.0


def accuracy(speech: SpeechSet, db: stddb.Database) -> None:
    described = [(row["recording_id"], row["topic"]) for row in speech.table("topics.tsv")]
    query = "SELECT recording_id, string_agg(text, ' ' ORDER BY start_s) FROM sentences GROUP BY 1"
    texts = dict(db.sql(query).fetchall())
    found = by_query(as_rows(db.search_topic([text for _, text in described], top_k=200)))
    ours = [
        reciprocal_rank([hit["recording_id"] for hit in found[Topic.parse(text).name]], name)
        for name, text in described
    ]
    plain = [reciprocal_rank(bm25_order(texts, text), name) for name, text in described]
    print(f"mean reciprocal rank: {statistics.mean(ours):.3f}; BM25 {statistics.mean(plain):.3f}")
    likely = sum(hits[0]["decision"] for hits in found.values())
    absent = sum(hit["decision"] for hit in as_rows(db.search_topic(_ABSENT, top_k=1)))
    print(f"from 0.5: {likely} of {len(described)}, and {absent} of {len(_ABSENT)} absent topics")


def main() -> None:
    (speech,) = speech_sets(__doc__, "oral-history-dev")
    with speech.indexed("transcribed", words="auto") as db:
        db.search_topic("a model to load").fetchall()
    cache = speech.database("transcribed").with_suffix(".stddb.cache") / "topics"
    shutil.rmtree(cache)
    with stddb.connect(speech.database("transcribed"), read_only=True) as db:
        seconds = timed(db.search_topic, "farming")[1]
        hours = speech.duration_s() / 3600
        megabytes = sum(path.stat().st_size for path in cache.rglob("*")) / 1e6
        print(f"embedding an hour: {seconds / hours:.1f} s and {megabytes / hours:.2f} MB")
        accuracy(speech, db)


if __name__ == "__main__":
    main()
