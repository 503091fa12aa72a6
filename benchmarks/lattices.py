"""Phone lattices: their oracle error and cost, and ``lattice`` by density beside ``suffix``."""

import shutil
from unittest.mock import patch

import numpy as np

import stddb
from benchmarks.common import Row, SpeechSet, as_rows, by_query, show, speech_sets, timed
from stddb.acoustic.phone_lattice import DEFAULT_DENSITY
from stddb.ingest import extraction
from stddb.search.candidates import phone_lattice

_FALSE_ALARMS = 1.26  # a term and hour


def oracle_error_rate(db: stddb.Database, speech: SpeechSet) -> float:
    """The fewest errors on any path of each recording's lattice."""
    query = """
        SELECT recording_id, list((start_node, end_node, label) ORDER BY start_node)
        FROM lattice_arcs WHERE layer = 'phones' GROUP BY ALL
    """
    lattices, errors, total = dict(db.sql(query).fetchall()), 0, 0
    for name, phones in speech.phones().items():
        said, steps = np.array(phones), np.arange(len(phones) + 1)
        costs = {0: steps}
        for source, target, label in lattices.get(name, ()):
            reached = costs[source] + (label is not None)
            if label is not None:
                reached[1:] = np.minimum(reached[1:], costs[source][:-1] + (said != label))
                reached = np.minimum.accumulate(reached - steps) + steps
            costs[target] = np.minimum(costs.get(target, reached), reached)
        errors, total = errors + costs[max(costs)][-1], total + len(phones)
    return errors / total


def recall_at_false_alarms(speech: SpeechSet, hits: list[Row]) -> float:
    """With one threshold for all terms, as in the paper."""
    spans, terms = speech.occurrences(), speech.terms()
    trials = [speech.judged(rows, term) for term, rows in by_query(hits).items()]
    scores, is_right = np.hstack([(trial.scores, trial.right) for trial in trials])
    is_right = is_right[np.lexsort((is_right, -scores))] > 0
    allowed = _FALSE_ALARMS * len(terms) * speech.duration_s() / 3600
    return is_right[np.cumsum(~is_right) <= allowed].sum() / sum(len(spans[t]) for t in terms)


def typed(db: stddb.Database, speech: SpeechSet, title: str, **options: object) -> None:
    hits, seconds = timed(db.search, speech.terms(), top_k=100, **options)
    show(title, speech.score(rows := as_rows(hits)))
    recall, each_ms = recall_at_false_alarms(speech, rows), 1000 * seconds / len(speech.terms())
    print(f"    recall {recall:.1%} at {_FALSE_ALARMS} false alarms; {each_ms:.0f} ms a term")


def spoken(db: stddb.Database, speech: SpeechSet) -> None:
    def report(title: str, queries: dict[str, object], method: str) -> None:
        hits = db.search_audio(queries, method=method, top_k=300)
        show(title, speech.score(hits, examples=True))

    report("one example, suffix", speech.examples(), "suffix")
    for density in (1, phone_lattice.QUERY_DENSITY, 100):
        with patch.object(phone_lattice, "QUERY_DENSITY", density):
            report(f"one example, query density {density:g}", speech.examples(), "lattice")
    report("all takes, lattice", speech.takes(), "lattice")


def share_of_adding(speech: SpeechSet) -> float:
    """The time that lattices add to ``add``, on a fifth of the files."""
    paths, seconds = sorted((speech.folder / "audio").iterdir())[::5], []
    for replacement in ({"wraps": extraction.phone_lattices}, {"return_value": []}):
        (path := speech.work / "timing.stddb").unlink(missing_ok=True)
        with (
            stddb.connect(path) as db,
            patch.object(extraction, "phone_lattices", **replacement),
        ):
            seconds.append(timed(db.add, paths, model="english")[1])
    return seconds[0] / seconds[1] - 1


def main() -> None:
    for speech in speech_sets(__doc__, "english-dev", "english-wild-dev"):
        print(speech.folder.name)
        with speech.indexed("english", model="english") as db:
            typed(db, speech, "suffix", method="suffix")
            typed(db, speech, "lattice, through the sieve", method="lattice", exhaustive=False)
            spoken(db, speech)
        copy = shutil.copy(speech.database("english"), speech.work / "copy")
        with stddb.connect(copy) as db:
            for density in (1, 20, DEFAULT_DENSITY, 80):
                db.reindex(lattice_density=density)
                typed(db, speech, f"lattice, density {density:g}", method="lattice")
                print(f"    oracle phone error {oracle_error_rate(db, speech):.1%}")
        print(f"lattices add {share_of_adding(speech):.0%} to the time of add")


if __name__ == "__main__":
    main()
