"""What another speaker says next: the answer to a question, which seldom has its keyword."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from stddb.layers.places import Span
from stddb.phonetics.words import is_a_question, joined_words, split_words
from stddb.store.reader import Reader
from stddb.transcripts.reading import words_in
from stddb.transcripts.sentences import REDACTED, Sentence, annotated, sentences_of

_BEFORE_S = 10
_WAITS_S = 15, 180  # for the reply to begin; few need the longer, which is slow to read
_LONGEST_REPLY_S = 45  # after which no more of its sentences begin
_LONGEST_SENTENCE_S = 30
_BACKCHANNEL = re.compile(
    r"m+h*m+|h+m+|u+[hm]+|a+h+|o+h+|huh|ok|okay|yeah|yep|yes|right|alright|all|sure|i|see|wow"
    r"|ja|aha|oui|sí|sim|да|ага|угу"
)
_MOST_BACKCHANNEL_WORDS = 3


class NextTurn(NamedTuple):
    speaker: str | None
    start_s: float
    end_s: float
    text: str


class Moment(NamedTuple):
    recording_id: str
    time_s: float
    channel: int | None


def replies_to(reader: Reader, moments: Sequence[Moment]) -> list[NextTurn | None]:
    """Return the reply to what is said at each moment; None, if nobody else soon speaks."""
    replies: list[NextTurn | None] = [None] * len(moments)
    for wait_s in _WAITS_S:
        waiting = {n: moment for n, moment in enumerate(moments) if replies[n] is None}
        reach_s = wait_s + _LONGEST_REPLY_S + _LONGEST_SENTENCE_S
        spans = [Span(name, max(0, s - _BEFORE_S), s + reach_s) for name, s, _ in waiting.values()]
        spoken = annotated(reader, spans, words_in(reader, spans))
        for (n, moment), words in zip(waiting.items(), spoken, strict=True):
            reply = reply_among(sentences_of(words), moment)
            replies[n] = reply if reply and reply.start_s <= moment.time_s + wait_s else None
    return replies


def reply_among(sentences: Sequence[Sentence], moment: Moment) -> NextTurn | None:
    """Find it in sentences that are in time order.

    A listener's "mm-hm" is passed over, unless it follows a question and so answers that.
    """
    own = [sentence for sentence in sentences if moment.channel in (None, sentence.channel)]
    asked = min(own, key=lambda sentence: _remoteness(sentence, moment.time_s), default=None)
    if asked is None or asked.text == REDACTED or _remoteness(asked, moment.time_s)[0] > 1:
        return None
    later = sentences[sentences.index(asked) + 1 :]
    latest = asked
    for n, sentence in enumerate(later):
        if sentence.text == REDACTED:  # it may have been the reply
            return NextTurn(None, sentence.start_s, sentence.end_s, REDACTED)
        if _voice(sentence) == _voice(asked):
            latest = sentence
        elif _answers(sentence, latest) or not _is_backchannel(sentence):
            return _turn(later[n:])
    return None


def is_question(sentence: Sentence) -> bool:
    return is_a_question(sentence.text)


def _turn(sentences: Sequence[Sentence]) -> NextTurn:
    first = sentences[0]
    said: list[Sentence] = []
    for sentence in sentences:
        if sentence.start_s > first.start_s + _LONGEST_REPLY_S or sentence.text == REDACTED:
            break
        if _voice(sentence) == _voice(first):
            said.append(sentence)
        elif not _is_backchannel(sentence):
            break
    text = joined_words(sentence.text for sentence in said)
    return NextTurn(first.speaker, first.start_s, said[-1].end_s, text)


def _answers(sentence: Sentence, before: Sentence) -> bool:
    is_after = sentence.words[0].word.middle_s > before.words[-1].word.start_s
    return is_after and is_question(before)


def _is_backchannel(sentence: Sentence) -> bool:
    words = split_words(sentence.text)
    return len(words) <= _MOST_BACKCHANNEL_WORDS and all(map(_BACKCHANNEL.fullmatch, words))


def _voice(sentence: Sentence) -> str | int:
    return sentence.speaker or sentence.channel


def _remoteness(sentence: Sentence, time_s: float) -> tuple[float, float]:
    """Of two sentences that hold the time, the longer is meant: the other only interrupts it."""
    return max(sentence.start_s - time_s, time_s - sentence.end_s, 0), -len(sentence.words)
