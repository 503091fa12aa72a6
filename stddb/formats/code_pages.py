"""Guess the encoding of text that is not Unicode."""

import re
from contextlib import suppress

from stddb.phonetics.spelling_rules import orthographies

_WESTERN = "cp1252"
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257")
_OTHERS = "cp1251 koi8_r cp1253 cp1255 cp1256 cp874 cp932 gb18030 cp950 cp949 euc_jp".split()
_WHOLE_WORDS = re.compile(rb"[\xa1-\xff]{4}|(\x83.){3}")  # as no language in Latin letters has
_SIGNS = set("‘’‚“”„«»–—…•·°§£€©®™¡¿ºª½¼¾×\xa0\xad")


def guess_encoding(data: bytes) -> str | None:
    """charset-normalizer tells scripts apart. It needs long texts to tell the Latin code pages."""
    if _WHOLE_WORDS.search(data):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"\S*[\x80-\xff]\S*", data[: 1 << 20]))
        best = from_bytes(words, cp_isolation=_OTHERS).best()
        return best.encoding if best else None
    misfits = {}
    for encoding in _LATIN:
        with suppress(UnicodeDecodeError):
            misfits[encoding] = _misfits(data.decode(encoding)) - 0.5 * (encoding == _WESTERN)
    return min(misfits, key=misfits.__getitem__, default=None)


def _misfits(text: str) -> int:
    """How many of its accented letters the best-fitting language lacks."""
    letters = set(re.sub(r"[\0-\x7f]+", "", text).lower()) - _SIGNS - {"i", "\u0307"}
    return min(len(letters - own.alphabet) for own in orthographies().values())
