"""Transcriber's TRS. A turn is cut at each Sync, and Who picks among those who share it."""

from pathlib import Path
from xml.etree.ElementTree import Element

from stddb.formats.annotations import Cue, span
from stddb.formats.faults import readable


def parse_transcriber(path: Path, root: Element) -> tuple[list[Cue], list[str]]:
    """The cues, and the name of the media."""
    names = {node.get("id"): node.get("name") for node in root.iter("Speaker")}

    def read(numbered: tuple[int, Element]) -> list[Cue]:
        turn, place = numbered[1], f"{path}, turn {numbered[0]}"
        speakers = [names.get(key) or key for key in turn.get("speaker", "").split()]
        numbers = {str(n): speaker for n, speaker in enumerate(speakers, 1)}
        times, speaker = [turn.get("startTime")], numbers.get("1")
        texts = {(0, speaker): turn.text or ""}
        for node in turn:
            if node.tag == "Sync":
                times.append(node.get("time"))
            elif node.tag == "Who":
                speaker = numbers.get(node.get("nb", ""))
            key = len(times) - 1, speaker
            texts[key] = f"{texts.get(key, '')} {node.tail or ''}"
        times.append(turn.get("endTime"))
        return [
            Cue(*span(times[n], times[n + 1], place), text, who)
            for (n, who), text in texts.items()
            if text.strip()
        ]

    cues = [cue for found in readable(read, enumerate(root.iter("Turn"), 1)) for cue in found]
    return cues, list(filter(None, [root.get("audio_filename")]))
