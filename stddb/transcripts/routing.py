"""Find each passage's language, and give it to the recogniser that writes that language best.

The index says which passages sound English. Whisper names other languages, but takes an unknown one
for a known one. Parakeet names none, but is sure of its words only in the languages that it knows.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stddb.asr.protocol import RecognizerChoice
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.models.checkpoints import WHISPER_BASE
from stddb.models.hub import UnavailableError
from stddb.phonetics.languages import ENGLISH
from stddb.store.passage_cache import PassageText
from stddb.transcripts.listener import Listener
from stddb.transcripts.passages import Passage, seconds_of

_SHORT_S = 20.0  # of speech, which may sound like any language by chance
_DETECTOR = RecognizerChoice("whisper", WHISPER_BASE.repository)  # the index has fetched it
_PROBES = 3  # windows, so that an announcement or music at the start does not decide alone
_MOSTLY = 0.8
_STRAY_S = 2.0  # of speech, for a change of language to be believed
_SURELY_ENGLISH = 0.9  # by the index
_SURELY_FOREIGN = 0.35
_POSSIBLE = 0.2  # by the detector, for a recogniser to be fetched and tried
_SURE_OF_LANGUAGE = 0.7
# Parakeet's mean confidence: see "Which recogniser" in docs/methods.md.
_FLUENT = 0.68
_LOST = 0.4
_LEAST_JUDGED_WORDS = 12
_SAMPLED_RECORDINGS = 30
_FEWEST_SAMPLED = 8
_MOSTLY_UNKNOWN = 0.6  # of short recordings, for the others to be taken as known by chance alone
_UNSURE = "no recogniser is sure of the language"


class Route(NamedTuple):
    choice: RecognizerChoice | None  # None if no recogniser is to write them
    passages: list[Passage]  # each with its language
    doubt: str = ""  # why there is none


class LanguageRouter:
    def __init__(
        self,
        choices: Sequence[RecognizerChoice],
        listener_of: Callable[[RecognizerChoice], Listener],
    ) -> None:
        """Take the recognisers in order of preference."""
        self._choices = choices
        self._listener_of = listener_of
        self.unavailable: dict[RecognizerChoice, str] = {}  # why each could not be fetched
        self._short_ones_are_unknown: bool | None = None

    def routes(self, passages: list[Passage], given: str | None) -> list[Route]:
        """Divide one recording's passages. ``given`` is its language by the metadata."""
        only = self._choices[0].recognizer().only_language
        english = np.average(
            [p.english > 0.5 for p in passages], weights=[p.seconds for p in passages]
        )
        if only and not given and all(p.english < 0.5 for p in passages):
            return [Route(None, passages, f"{self._choices[0].title} knows only English")]
        if only:
            return [self.given(passages, given or only)]
        if given == ENGLISH or (english >= _MOSTLY and not given):
            strays = _runs(passages, lambda p: p.english < _SURELY_FOREIGN)
            routes = [
                self._unnamed(run, self._choices)
                for run in strays
                if not self._is_english(run, _POSSIBLE)
            ]
            return [self.given(_without(passages, routes), ENGLISH), *routes]
        least = _SURELY_ENGLISH if given or english < 1 - _MOSTLY else 0.5
        strays = _runs(passages, lambda p: p.english > least)
        if (
            given
            and self.given(passages[:1], given).choice == self._choices[0]
            and self._needs_detector
        ):
            strays = []  # it writes both, whichever it is told
        routes = [
            self.given(run, ENGLISH) for run in strays if self._is_english(run, _SURE_OF_LANGUAGE)
        ]
        others = _without(passages, routes)
        if others:
            routes.insert(
                0, self.given(others, given) if given else self._unnamed(others, self._choices)
            )
        return routes

    def routes_in(
        self, corpus: Corpus, passages: list[Passage], passages_of: Callable[[str], list[Passage]]
    ) -> list[Route]:
        """Do as ``routes`` does, but judge a short recording by the others of its corpus too."""
        name = passages[0].file.recording_id
        given = corpus.language_of(name)
        if corpus.durations_s[name] < _SHORT_S and not given and len(self._choices) > 1:
            if self._short_ones_are_unknown is None:
                self._short_ones_are_unknown = self._are_mostly_unknown(corpus, passages_of)
            if self._short_ones_are_unknown:
                return [Route(None, passages, _UNSURE)]
        return self.routes(passages, given)

    def given(self, passages: list[Passage], language: str) -> Route:
        """Route passages whose language is known."""
        for choice in self._choices:
            if choice.recognizer().knows(language):
                return Route(choice, _in(passages, language))
        titles = " and ".join(choice.title for choice in self._choices)
        verb = "does" if len(self._choices) == 1 else "do"
        return Route(None, passages, f"{titles} {verb} not know the language {language!r}")

    def guessed(self, passages: list[Passage]) -> Route:
        """Route them to the last choice, in whatever language it takes them for."""
        ((best, _),) = self._languages(passages, self._choices[-1]).most_common(1)
        return Route(self._choices[-1], _in(passages, best))

    def is_lost(self, choice: RecognizerChoice, texts: Iterable[PassageText]) -> bool:
        """Return whether Parakeet wrote nonsense in a window, as when a tape changes language."""
        chances = [w.confidence or 0 for t in texts if t.language != ENGLISH for w in t.words]
        is_judged = not choice.recognizer().tells_language and len(chances) >= _LEAST_JUDGED_WORDS
        return is_judged and bool(np.mean(chances) < _LOST)

    def rerouted(self, passages: list[Passage]) -> Route:
        """Route those in which Parakeet was lost."""
        return self._unnamed(passages, self._choices[1:])

    @property
    def _needs_detector(self) -> bool:
        return not self._choices[0].recognizer().tells_language

    def _are_mostly_unknown(
        self, corpus: Corpus, passages_of: Callable[[str], list[Passage]]
    ) -> bool:
        short = sorted(name for name, own_s in corpus.durations_s.items() if own_s < _SHORT_S)
        if len(short) < _FEWEST_SAMPLED:
            return False
        listener = self._listener_of(self._choices[0])
        verdicts = []
        for name in short[:: len(short) // _SAMPLED_RECORDINGS + 1]:
            passages = passages_of(name)
            if passages and listener.can_hear(replace(passages[0], language=None)):
                routes = self.routes(passages, corpus.language_of(name))
                verdicts.append(not any(route.choice and route.passages for route in routes))
        return len(verdicts) >= _FEWEST_SAMPLED and bool(np.mean(verdicts) > _MOSTLY_UNKNOWN)

    def _is_english(self, passages: list[Passage], least: float) -> bool:
        detector = _DETECTOR if self._needs_detector else self._choices[0]
        languages = self._languages(passages, detector)
        return languages[ENGLISH] >= least if languages else least < 0.5  # with none, it stays

    def _unnamed(self, passages: list[Passage], choices: Sequence[RecognizerChoice]) -> Route:
        """Route passages of one language, which nobody has named."""
        doubt = _UNSURE
        rough = self._languages(passages, _DETECTOR) if self._needs_detector else None
        rough = rough or Counter({ENGLISH: 0.5})  # with no detector, each choice is tried
        for choice in choices:
            if not choice.recognizer().tells_language:
                own = Counter({c: p for c, p in rough.items() if choice.recognizer().knows(c)})
                if own.total() >= _POSSIBLE:
                    ((best, share),) = own.most_common(1)
                    is_accented = (
                        best == ENGLISH and share > 0.5 and seconds_of(passages) < _SHORT_S
                    )
                    if is_accented or self._is_fluent(choice, _in(passages, best)):
                        return Route(choice, _in(passages, best))
            elif max(rough.values()) >= _POSSIBLE:
                languages = self._languages(passages, choice)
                best, share = max(languages.items(), key=lambda own: own[1], default=("", 0))
                if share >= _SURE_OF_LANGUAGE:
                    return Route(choice, _in(passages, best))
                if not self._needs_detector:
                    doubt = f"{choice.title} takes it for {best!r}, but is only {share:.0%} sure"
        return Route(None, passages, doubt)

    def _is_fluent(self, choice: RecognizerChoice, passages: list[Passage]) -> bool:
        listener = self._listener_of(choice)
        probed = [passage for window in _probes(listener, passages) for passage in window]
        texts = [text for heard in listener.read_through(probed) for text in heard.values()]
        chances = [word.confidence or 0 for text in texts for word in text.words]
        return bool(chances and np.mean(chances) >= _FLUENT)

    def _languages(self, passages: list[Passage], choice: RecognizerChoice) -> Counter[str]:
        listener = self._listener_of(choice)
        if choice not in self.unavailable:
            try:
                return listener.language_posteriors(_probes(listener, _in(passages, None)))
            except UnavailableError as error:
                if choice == self._choices[0]:
                    raise
                self.unavailable[choice] = str(error)  # the first choice can go on without it
        return Counter()


def _probes(listener: Listener, passages: list[Passage]) -> list[list[Passage]]:
    """Return a few windows, spread over the passages. Each is of one track."""
    if not listener.can_hear(passages[0]):
        raise StddbError(listener.problems[passages[0].file.recording_id])
    tracks = groupby(passages, lambda passage: passage.channel)
    packed = [window for _, own in tracks for window in listener.packed(own)]
    return packed[:: -(-len(packed) // _PROBES)]


def _runs(passages: list[Passage], is_chosen: Callable[[Passage], bool]) -> list[list[Passage]]:
    """Return the long enough runs of chosen passages."""
    groups = groupby(passages, lambda passage: (passage.channel, is_chosen(passage)))
    runs = [list(run) for (_, chosen), run in groups if chosen]
    return [run for run in runs if sum(passage.speech_s for passage in run) >= _STRAY_S]


def _without(passages: list[Passage], routes: Iterable[Route]) -> list[Passage]:
    taken = {(p.channel, p.start_ms) for route in routes for p in route.passages}
    return [p for p in passages if (p.channel, p.start_ms) not in taken]


def _in(passages: list[Passage], language: str | None) -> list[Passage]:
    return [replace(passage, language=language) for passage in passages]
