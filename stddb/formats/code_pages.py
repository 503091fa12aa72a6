"""Guess the encoding of text that is not Unicode."""

import re
from contextlib import suppress

from stddb.phonetics.spelling_rules import orthographies

_WESTERN = "cp1252"
_LATIN = (_WESTERN, "cp1250", "cp1254", "cp1257")
_OTHERS = "cp1251 koi8_r cp1253 cp1255 cp1256 cp874 cp932 gb18030 cp950 cp949 euc_jp".split()
_MOST_ACCENTED = 0.75  # of the letters in words that have any, in a language in Latin letters
_KANA = re.compile(rb"([\x82\x83].){3}")  # in Shift JIS, whose second bytes may be plain letters
_SIGNS = set("‘’‚“”„«»–—…•·°§£€©®™¡¿ºª½¼¾×\xa0\xad")


def guess_encoding(data: bytes) -> str | None:
    """charset-normalizer tells scripts apart. It needs long texts to tell the Latin code pages."""
    words = re.findall(rb"[A-Za-z\x80-\xff]+", data[: 1 << 20])
    marked = b" ".join(word for word in words if not word.isascii() and len(word) > 2)
    accented = sum(byte > 0x7F for byte in marked)
    if accented > _MOST_ACCENTED * len(marked.replace(b" ", b"")) > 2.5 or _KANA.search(marked):
        from charset_normalizer import from_bytes

        best = from_bytes(marked, cp_isolation=_OTHERS).best()
        return best.encoding if best else None
    misfits = {}
    for encoding in _LATIN:
        with suppress(UnicodeDecodeError):
            misfits[encoding] = _misfits(data.decode(encoding)) - 0.15 * (encoding == _WESTERN)
    return min(misfits, key=misfits.__getitem__, default=None)


def _misfits(text: str) -> float:
    """How many of its accented letters the best-fitting language lacks; a large one wins a tie."""
    letters = set(re.sub(r"[\0-\x7f]+", "", text).lower()) - _SIGNS - {"i", "\u0307"}
    return min(
        len(letters - written.alphabet) - 0.1 * written.weight
        for written in orthographies().values()
    )
