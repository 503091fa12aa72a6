"""Score NIST's files by the rules of KWSEval 3.5."""

from collections import defaultdict
from pathlib import Path

from stddb.errors import StddbError
from stddb.evaluation.hit_alignment import Judged, Place, PutativeHit, Reference, Token, place_of
from stddb.evaluation.scorecard import Scorecard
from stddb.formats.nist import Excerpt, read_ecf, read_kwlist, read_kwslist
from stddb.formats.text import read_text
from stddb.formats.transcripts.rttm import parse_lexemes
from stddb.runtime.grouping import grouped


def score_files(kwslist: Path, ecf: Path, kwlist: Path, reference: Path) -> Scorecard:
    keywords, detections = read_kwlist(kwlist), read_kwslist(kwslist)
    excerpts = grouped((excerpt.file, excerpt) for excerpt in read_ecf(ecf))
    lexemes = parse_lexemes(reference, read_text(reference))
    for path, names in (
        (reference, {row.file for row in lexemes}),
        (kwslist, {d.file for d in detections}),
    ):
        if names and names.isdisjoint(excerpts):
            raise StddbError(
                f"{path} shares no recording with {ecf}: "
                f"they have {min(names)!r} and {min(excerpts)!r}"
            )
    if strangers := {hit.kwid for hit in detections} - {word.kwid for word in keywords.keywords}:
        raise StddbError(f"{kwslist}: {min(strangers)!r} is not a kwid of {kwlist}")

    def is_scored(place: Place) -> bool:
        in_channel = (e for e in excerpts.get(place.recording_id, ()) if e.channel == place.channel)
        return any(e.start_s <= place.start_s and place.end_s <= e.end_s for e in in_channel)

    fold = str.lower if keywords.ignores_case else str
    said = Reference(
        Token(file, channel, speaker, start_s, end_s, fold(text), subtype not in ("fp", "frag"))
        for file, channel, start_s, end_s, text, subtype, speaker in lexemes
    )
    hits = grouped(
        (d.kwid, PutativeHit(Place._make(d[1:5]), d.score, d.decision)) for d in detections
    )
    queries, facts = {}, defaultdict[str, dict[str, str]](dict)
    for kwid, text, own_facts in keywords.keywords:
        queries[kwid] = Judged.of(
            [hit for hit in hits.get(kwid, ()) if is_scored(hit.place)],
            [
                place_of(run)
                for run in said.runs(fold(text).split())
                if is_scored(place_of(run[:1]))
            ],
        )
        for name, value in {"term": text, "kwid": kwid, **own_facts}.items():
            facts[name][kwid] = value
    durations_s = {name: _scored_seconds(listed) for name, listed in excerpts.items()}
    return Scorecard(
        queries, durations_s, facts, {"recording_id": {name: name for name in excerpts}}
    )


def _scored_seconds(excerpts: list[Excerpt]) -> float:
    """Of one file. Channels that overlap count once."""
    total = reached_s = 0.0
    for excerpt in sorted(excerpts, key=lambda excerpt: excerpt.start_s):
        new_s = max(0, excerpt.end_s - max(excerpt.start_s, reached_s))
        total, reached_s = total + new_s / (1 + excerpt.counts_half), max(reached_s, excerpt.end_s)
    return total
