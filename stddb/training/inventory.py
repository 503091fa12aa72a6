"""Choose a new model's phones, and how text is spelt in them."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from stddb.acoustic.model_files import MOST_PHONES
from stddb.errors import StddbError
from stddb.formats.lexicon import read_lexicon
from stddb.phonetics import g2p_training
from stddb.phonetics.speller import Speller
from stddb.phonetics.words import base_letter, split_letters, split_words

_SILENCE = "sil"
_FEWEST_USES = 5  # of a letter with marks; a rarer one is learnt as its plain relative


def choose_speller(lexicon: str | None, texts: Iterable[str], transcripts: Path) -> Speller:
    words = [word for text in texts for word in split_words(text)]
    if not words:
        raise StddbError(f"{transcripts}: no recording has any text")
    if lexicon == "cmudict":
        return Speller()
    return _by_letters(words, transcripts) if lexicon is None else _by_lexicon(Path(lexicon), words)


def _by_letters(words: list[str], transcripts: Path) -> Speller:
    uses = Counter(letter for word in words for letter in split_letters(word))
    common = {letter for letter, count in uses.items() if count >= _FEWEST_USES}
    bases = set(map(base_letter, common))
    letters = common | {letter for letter in uses if base_letter(letter) not in bases}
    if not 0 < len(letters) < MOST_PHONES:
        raise StddbError(
            f"{transcripts}: its {len(letters)} different letters cannot serve as phones (at most "
            f"{MOST_PHONES - 1}); give a --lexicon"
        )
    return Speller((_SILENCE, *sorted(letters)), "letters")


def _by_lexicon(path: Path, words: list[str]) -> Speller:
    """Return a speller by a lexicon.

    Words that the lexicon lacks are guessed by a model of the words that it has.
    """
    lexicon = read_lexicon(path)
    entries = [(word, phones) for word, said in lexicon.items() for phones in said]
    phones = sorted({phone for _, said in entries for phone in said})
    if len(phones) >= MOST_PHONES:
        raise StddbError(f"{path}: it has {len(phones)} phones; {MOST_PHONES - 1} is the most")
    if lexicon.keys().isdisjoint(words):
        raise StddbError(f"{path}: it has none of the transcripts' words, such as {words[0]!r}")
    alignable = [(word, said) for word, said in entries if len(said) <= 2 * len(word)]
    guesser = g2p_training.train(alignable) if alignable else None
    silence = _SILENCE if _SILENCE not in phones else f"<{_SILENCE}>"
    return Speller((silence, *phones), "lexicon", lexicon, guesser)
