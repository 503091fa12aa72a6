"""Move a diarizer's changes of speaker to where a punctuated text makes them likely."""

from collections.abc import Iterator, Sequence

import numpy as np

from stddb.audio.shared_speech import cheapest_states
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import ends_a_sentence, is_a_question
from stddb.runtime.grouping import grouped
from stddb.speakers.turns import Turn, TurnLookup, outside

# What a change of speaker costs, in seconds of speech that is taken from the voice that was heard.
# These were chosen on english-clinic-dev and conversations-dev.
_WITHIN_S = 0.5
_AFTER_SENTENCE_S = 0.1
_AFTER_QUESTION_S = 0.0
_LONG_PAUSE_S = 1.5  # which does as well as a full stop
_LONGEST_WORD_S = 0.5
_MOST_WORDS_A_SENTENCE = 60  # on average, or the text is not punctuated
_MARGIN_S = 0.15


def fitted_to_sentences(turns: Sequence[Turn], words: Sequence[Word]) -> list[Turn]:
    """Return the turns, changed only where words go to another speaker, or had none.

    Args:
        words: of one source, in time order.
    """
    if not turns:
        return []
    moved = [
        turn
        for own in grouped((word.channel, word) for word in words).values()
        for turn in _moved(turns, own)
    ]
    if not moved:
        return list(turns)
    return sorted(_joined(sorted([*outside(turns, moved, 0.001), *moved])), key=lambda t: t.start_s)


def _moved(turns: Sequence[Turn], words: list[Word]) -> Iterator[Turn]:
    lookup = TurnLookup(turns)
    nearest = [lookup.speaker_at(word.channel, word.middle_s) for word in words]
    heard = [  # a word outside every turn says nothing of who speaks
        voice if lookup.overlapping(word.channel, word.middle_s, word.middle_s) else None
        for word, voice in zip(words, nearest, strict=True)
    ]
    voices = sorted(set(filter(None, heard)))
    ends = np.array([ends_a_sentence(word.text) for word in words])
    if not voices or len(words) > _MOST_WORDS_A_SENTENCE * ends.sum():
        return
    starts_s, ends_s = np.array([word[1:3] for word in words]).T
    pauses_s = np.append(np.inf, starts_s[1:] - ends_s[:-1]).clip(0)
    switches = np.where(np.roll(ends, 1), _AFTER_SENTENCE_S, _WITHIN_S)
    switches[np.roll([is_a_question(word.text) for word in words], 1)] = _AFTER_QUESTION_S
    switches[pauses_s > _LONG_PAUSE_S] = switches[pauses_s > _LONG_PAUSE_S].clip(
        max=_AFTER_SENTENCE_S
    )
    differs = np.array([[own not in (voice, None) for voice in voices] for own in heard])
    states = cheapest_states(
        differs * (ends_s - starts_s).clip(0.05, _LONGEST_WORD_S)[:, None], switches
    )
    margins_s = np.append(pauses_s / 2, np.inf).clip(max=_MARGIN_S)
    for n in (n for n, state in enumerate(states) if voices[state] != nearest[n]):
        start_s, end_s = max(0, starts_s[n] - margins_s[n]), ends_s[n] + margins_s[n + 1]
        span = round(float(start_s), 3), round(float(end_s), 3)
        yield Turn(words[n].channel, *span, voices[states[n]], turns[0].source)


def _joined(turns: list[Turn]) -> list[Turn]:
    """Make one turn of a speaker's that touch. They are in order of channel and time."""
    joined: list[Turn] = []
    for turn in turns:
        is_same = joined and (joined[-1].channel, joined[-1].speaker) == (
            turn.channel,
            turn.speaker,
        )
        if is_same and turn.start_s <= joined[-1].end_s + _MARGIN_S:
            joined[-1] = joined[-1]._replace(end_s=max(turn.end_s, joined[-1].end_s))
        else:
            joined.append(turn)
    return joined
