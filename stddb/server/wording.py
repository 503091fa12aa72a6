"""Put a message's advice in the page's own terms, where the page has a button for it."""

import re

_BUTTONS = {
    r"(run )?'stddb transcribe'": "“Transcribe everything”",
    r"(run )?'stddb diarize( DB)?'": "“Find the speakers”, in an open recording,",
    r"'stddb reindex DB --model \w+'": "“Upgrade it”",
    r"'stddb search --save NAME'": "“Save”",
    r"give 'stddb add --metadata'": "add a table of metadata",
    r"give --audio-root its new folder, or 'stddb add' it from there": "see Collection",
    r"'stddb import DB FILE_OR_FOLDER' adds their words": "to add their words, give that "
    "folder as the transcripts",
    r"'stddb respell' lists them": "they are dotted in the text",
    r"'stddb add' takes": "the first box takes",
    r"'stddb add' with --words": "transcribe",
    r"'stddb (add|import|remove)'": r"\1",
    r"name it with --recording to insist": "Collection lets you insist",
}


def for_the_page(line: str) -> str:
    for command, button in _BUTTONS.items():
        line = re.sub(command, button, line)
    return line
