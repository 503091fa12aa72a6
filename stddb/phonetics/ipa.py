"""The nearest ARPAbet phones to a string of IPA. Tone, stress and length are passed over."""

import re
import unicodedata

from stddb.phonetics.cmudict import Pronunciation

_SYMBOLS = {
    "AA": "a ɑ ɒ ɶ", "AE": "æ", "AH": "ə ʌ ɐ ɘ ɜ ɤ ɞ", "AO": "ɔ", "AW": "aʊ", "AY": "aɪ",
    "EH": "e ɛ", "ER": "ɚ ɝ ø œ ɵ ɜɹ əɹ", "EY": "eɪ", "IH": "ɪ ɨ ɯ ᵻ", "IY": "i", "OW": "o oʊ əʊ",
    "OY": "ɔɪ", "UH": "ʊ y ʏ ʉ", "UW": "u",
    "B": "b ɓ ʙ", "CH": "tʃ tɕ ʈʂ tʂ ʧ ʨ c", "D": "d ɖ ɗ", "DH": "ð", "F": "f ɸ",
    "G": "g ɡ ɢ ɠ ɣ ɰ", "HH": "h ɦ x χ ħ", "JH": "dʒ dʑ ɖʐ dʐ ʤ ʥ ɟ ʄ", "K": "k q ǀ ǁ ǃ ǂ",
    "L": "l ɫ ɭ ʟ ɬ ɮ ɺ", "M": "m ɱ", "N": "n ɳ", "NG": "ŋ ɴ", "P": "p ʘ",
    "R": "r ɹ ɾ ɻ ɽ ʀ ʁ", "S": "s", "SH": "ʃ ʂ ɕ ɧ", "T": "t ʈ", "TH": "θ", "V": "v ʋ β ⱱ",
    "W": "w ʍ ɥ", "Y": "j ʝ", "Z": "z", "ZH": "ʒ ʐ ʑ",
    "N Y": "ɲ", "L Y": "ʎ", "T S": "ʦ", "D Z": "ʣ", "": "ʔ ʕ",
}  # fmt: skip
_PHONES = {
    symbol: phones.split() for phones, symbols in _SYMBOLS.items() for symbol in symbols.split()
}
_SYMBOL = re.compile("|".join(sorted(_PHONES, key=len, reverse=True)) + r"|\S")
_PASSED_OVER = set("/[].|‖‿-'0123456789")


def to_arpabet(ipa: str) -> Pronunciation:
    """Spaces between symbols are optional. Raises ValueError with the symbol that is unknown."""
    plain = "".join(filter(_is_segment, unicodedata.normalize("NFD", ipa.replace("ç", "x"))))
    symbols = _SYMBOL.findall(plain)
    if unknown := [symbol for symbol in symbols if symbol not in _PHONES]:
        raise ValueError(unknown[0])
    return tuple(phone for symbol in symbols for phone in _PHONES[symbol])


def _is_segment(character: str) -> bool:
    is_mark = unicodedata.category(character) in ("Mn", "Lm", "Sk", "No")
    return not is_mark and character not in _PASSED_OVER
