"""Fit how Whisper's words change a hit's odds, into stddb/search/verification/weights.json.

    python tools/fit_verification.py SPEECH_FOLDER

It is fitted on the speakers and languages that tools/train_base.py held out. Their passages are
shuffled, since verifying packs unrelated ones into a window, and the English ones are also heard
degraded. Words that they never say are searched too, for the look-alikes of a larger corpus.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
from train_base import COPIES, SPELLER, training_set

from stddb.asr.protocol import RecognizerChoice
from stddb.layers.places import speech_within
from stddb.models import catalogue
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words
from stddb.scoring.calibration import fit
from stddb.scoring.hits import Hits
from stddb.search import plans
from stddb.search.options import parse_options
from stddb.search.query import Typed
from stddb.search.ranked import Ranked
from stddb.search.scope import Request
from stddb.search.term import Term
from stddb.search.verification import evidence
from stddb.training.held_out_index import HeldOutIndex, held_out_index
from stddb.training.utterance import Utterance
from stddb.transcripts.listener import Listener, Texts, find_passages

_SAID_TERMS, _UNSAID_TERMS = 2000, 7000
_DEPTH, _LEAST_LOGIT = 8, -9.0
_PRIOR_COUNT = 200.0  # by which the smaller cases lean on the listed words' weights


class Check(NamedTuple):
    term: Term
    language: str
    words: list[Word]
    logit: float
    offset: float  # what the term's count adds
    is_right: bool


def hear_all(index: HeldOutIndex, languages: list[str]) -> dict[str, list[Word]]:
    corpus = index.corpus
    stretches = Hits.joined(speech_within(corpus, n, 0, 10**9) for n in range(len(corpus.tracks)))
    passages = [
        replace(passage, language=languages[int(passage.file.recording_id)])
        for stretch in find_passages(index.reader, corpus, stretches)
        for passage in stretch
    ]
    Random(0).shuffle(passages)
    texts: Texts = Listener(RecognizerChoice.named("whisper")).spot_check(passages)
    words = {name: list[Word]() for name in index.texts}
    for passage in sorted(texts, key=lambda passage: passage.start_ms):
        words[passage.file.recording_id] += texts[passage].words
    return words


def checks(index: HeldOutIndex, held_out: list[Utterance], others: list[str]) -> Iterator[Check]:
    languages = [utterance.passage.language or ENGLISH for utterance in held_out]
    written, said = hear_all(index, languages), index.terms(_SAID_TERMS)
    terms = said + [word for word in others if not index.occurrences(word)][:_UNSAID_TERMS]
    requests = [Request(Typed(text), parse_options({"top_k": _DEPTH})) for text in terms]
    for text, ranked in zip(terms, plans.rank(index.reader, requests), strict=True):
        if not isinstance(ranked, Ranked):
            continue
        rows, true = ranked.hits.to_pylist(), index.occurrences(text)
        logits = ranked.logits[: len(rows)] + np.log(len(said) / len(terms))
        tracks = [index.corpus.tracks_of(row["recording_id"])[1] for row in rows]
        times = (1000 * np.array([row[side] for row in rows]) for side in ("start_s", "end_s"))
        right = index.marked(Hits(np.array(tracks), *times, logits), true)
        for row, logit, is_right in zip(rows, logits, right, strict=True):
            name = row["recording_id"]
            words = evidence.words_near(written[name], row["start_s"], row["end_s"])
            if words and logit > _LEAST_LOGIT:
                term, offset = Term.typed(index.corpus, text), np.log(len(true) or 1)
                yield Check(term, languages[int(name)], words, logit, offset, is_right)


def all_checks(speech: Path) -> Iterator[Check]:
    english, foreign, vocabulary = list[Utterance](), list[Utterance](), set[str]()
    for name in COPIES:
        utterances, _, held_out, _ = training_set(speech / name)
        if name.startswith("english"):
            english += held_out
            vocabulary |= {word for u in utterances for word in split_words(u.passage.text)}
        else:
            foreign += [
                u
                for u in held_out
                if RecognizerChoice.named("whisper").recognizer().knows(u.passage.language)
            ]
    others = sorted(word for word in vocabulary if len(word) > 3)
    Random(0).shuffle(others)
    with tempfile.TemporaryDirectory() as scratch:
        catalogue.fetch(catalogue.DEFAULT, model := Path(scratch))
        for held_out, is_degraded in ((english, False), (english, True), (foreign, False)):
            with held_out_index(model, held_out, is_degraded=is_degraded) as index:
                yield from checks(index, held_out, others * (held_out is english))


def fitted(found: list[Check]) -> dict[str, dict[str, float]]:
    weights: dict[str, dict[str, float]] = {}
    for case in (evidence.LISTED, evidence.UNLISTED, evidence.FOREIGN):
        chosen = [check for check in found if evidence.case_of(check.term, check.language) == case]
        rows = [
            evidence.features(term, evidence.likeness(term, words, SPELLER, language), words, logit)
            for term, language, words, logit, _, _ in chosen
        ]
        right = np.array([check.is_right for check in chosen])
        offsets = np.array([check.logit + check.offset for check in chosen])
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        prior = weights.get(evidence.LISTED, {})
        weights[case] = fit(columns, right, offsets, prior, _PRIOR_COUNT if prior else 1.0)
        print(f"{case}: {right.sum()} right hits of {len(right)}")
    return weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path)
    weights = fitted(list(all_checks(parser.parse_args().speech)))
    evidence.WEIGHTS_FILE.write_text(json.dumps(weights, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
