"""Say which files of a folder look like recordings but were not read, and why."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from stddb.audio.files import is_audio
from stddb.runtime.progress import log

_MOST_LISTED = 20  # for each cause
_SOUND = re.compile(
    rb"(RIFF|RF64)....(WAVE|AVI )|FORM....AIF|fLaC|OggS|ID3[\2-\4]|NIST_1A|#!AMR|caff|0&\xb2u|\.snd"
    rb"|\x1aE\xdf\xa3|\.RMF|\.ra\xfd|....ftyp(?!hei|mif1|avif|crx)|\xff[\xfb\xf3\xf1\xf9]",
    re.DOTALL,
)
_CAUSES = {
    ".dss .ds2 .dvf .msv .dct .sri .vox": "it is a dictation file; convert it to WAV",
    ".aup .aup3 .band .sesx .ptx .rpp": "it is an editor's project; export its sound as WAV",
    ".aa .aax .m4p": "it is locked against copying",
    ".cda": "it only points at a track of a CD; copy the track as WAV",
    ".pcm .raw": "it has no header to say how it sounds; convert it to WAV",
    ".zip .7z .rar .tar": "it is an archive; unpack any recordings in it",
}


def placeholder_for(path: Path) -> Path | None:
    """Return the file that iCloud has put this in the place of."""
    name = re.fullmatch(r"\.(.+)\.icloud", path.name)
    return path.with_name(name[1]) if name else None


def unread_sound(paths: list[Path]) -> dict[Path, str]:
    """Return those files that were passed over for their names, and may hold sound."""
    unread = {}
    for path in paths:
        causes = (cause for kinds, cause in _CAUSES.items() if path.suffix.lower() in kinds.split())
        if (real := placeholder_for(path)) and is_audio(real):
            unread[real] = "it is in iCloud; download it first"
        elif _begins_like_sound(path):
            unread[path] = "it is sound with an odd extension; name it to add it"
        elif cause := next(causes, None):
            unread[path] = cause
    return unread


def tell_of_unread(causes: Mapping[Path, str]) -> None:
    for cause in dict.fromkeys(causes.values()):
        paths = [path for path in causes if causes[path] == cause]
        for path in paths[:_MOST_LISTED]:
            log.warning("%s was not read: %s", path, cause)
        if more := paths[_MOST_LISTED:]:
            log.warning("nor were %d more like it, from %s to %s", len(more), more[0], more[-1])


def _begins_like_sound(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return bool(_SOUND.match(file.read(12)))
    return False
