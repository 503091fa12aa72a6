"""Name a role, such as the interviewer, in many recordings at once."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence

from stddb.engine.files import Files
from stddb.errors import StddbError
from stddb.ingest import editing, new_edits
from stddb.runtime.progress import a_few, counted, log
from stddb.runtime.report import Report
from stddb.speakers.turns import Turn, is_a_name
from stddb.store.reader import Reader
from stddb.store.turns import read_turns
from stddb.transcripts.replies import is_question
from stddb.transcripts.sentences import read_sentences

_LEAD = 1.5  # times the next speaker's figure
_PRIOR_SENTENCES = 4  # that ask nothing, so that one stray question makes no interviewer
Rule = Callable[[Reader, str, Sequence[Turn]], dict[str, float]]


def _question_shares(reader: Reader, name: str, turns: Sequence[Turn]) -> dict[str, float]:
    sentences = read_sentences(reader, [name], with_signs=False)[name]
    said = Counter(own.speaker for own in sentences)
    asked = Counter(own.speaker for own in sentences if is_question(own))
    return {t.speaker: asked[t.speaker] / (said[t.speaker] + _PRIOR_SENTENCES) for t in turns}


def _seconds(reader: Reader, name: str, turns: Sequence[Turn]) -> dict[str, float]:
    seconds = dict.fromkeys((turn.speaker for turn in turns), 0.0)
    for turn in turns:
        seconds[turn.speaker] += turn.end_s - turn.start_s
    return seconds


def _first(reader: Reader, name: str, turns: Sequence[Turn]) -> dict[str, float]:
    return {turns[0].speaker: 1.0}


RULES: dict[str, Rule] = {"asks": _question_shares, "talks": _seconds, "opens": _first}


def name_role(files: Files, among: Collection[str] | None, name: str, who: str) -> Report:
    """Rename in one step for each database. A speaker who has a name keeps it."""
    files.check_writable()
    if who not in RULES:
        raise StddbError(f"who must be one of {', '.join(RULES)}, not {who!r}")
    report = Report()
    for chosen in files.chosen_in_each(among):
        with files.writing(chosen.database) as (connection, reader):
            turns = read_turns(connection, chosen.ids)
            step = []
            for own_id in chosen.ids:
                speaker = _holder(reader, own_id, turns.get(own_id, []), who, name)
                if speaker:
                    step.append(new_edits.speaker_name(connection, own_id, speaker, name))
                (report.indexed if speaker else report.unchanged).append(chosen.full_id(own_id))
            if step:
                editing.make(connection, step)
    log.info("named %r in %s", name, counted(len(report.indexed), "recording"))
    if report.unchanged:
        left = f"{counted(len(report.unchanged), 'recording')} ({a_few(report.unchanged)})"
        log.warning("%s: left alone, since it is not clear who %s, or they have a name", left, who)
    return report


def _holder(reader: Reader, own_id: str, turns: list[Turn], who: str, name: str) -> str | None:
    speakers = {turn.speaker for turn in turns}
    if len(speakers) < (2 if who == "asks" else 1) or name in speakers:
        return None
    figures = RULES[who](reader, own_id, turns)
    best = max(figures, key=figures.__getitem__)
    rival = max((figure for own, figure in figures.items() if own != best), default=0.0)
    return best if figures[best] > _LEAD * rival and not is_a_name(best) else None
