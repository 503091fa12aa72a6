"""The sound files that visitors send as spoken queries. They outlast the server."""

import hashlib
import re
from pathlib import Path

from stddb.audio.speech import read_example
from stddb.errors import StddbError
from stddb.runtime.atomic_write import replacing

_MOST_KEPT = 200
# Of true sound files alone: FFmpeg would follow a playlist to other files.
_SOUND = re.compile(
    rb"RIFF|RF64|FORM|fLaC|OggS|ID3|\xff[\xe0-\xff]|....ftyp|\x1aE\xdf\xa3|caff|#!AMR|NIST|0&\xb2u",
    re.DOTALL,
)


class Examples:
    """Each is named by its checksum, so the same sound finds the same marks."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def keep(self, data: bytes) -> str:
        if not _SOUND.match(data):
            raise StddbError("the example is not a sound file")
        if (path := self._folder / hashlib.sha256(data).hexdigest()[:12]).exists():
            path.touch()
            return path.name
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(data)
        try:
            read_example(path)
        except StddbError as error:
            path.unlink()
            raise StddbError(str(error).replace(str(path), "the upload")) from error
        for old in sorted(self._folder.iterdir(), key=lambda p: p.stat().st_mtime)[:-_MOST_KEPT]:
            old.unlink(missing_ok=True)
        return path.name

    def path(self, name: str) -> Path:
        if not (re.fullmatch("[0-9a-f]{12}", name) and (self._folder / name).exists()):
            raise StddbError("that spoken example is no longer kept; record or send it again")
        return self._folder / name
