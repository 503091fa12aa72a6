"""Topics and replies, on short accounts whose subjects are known from their writing."""

import json
from itertools import pairwise

import pytest
from conftest import column, rows, save, speech, write_ctm

import stddb

SAID = {
    "fever": "My father took ill in the autumn. The doctor came twice, but the fever would not "
    "break. Half the street was in bed with it, and we buried him before Christmas.",
    "wages": "There was never any money in the house. We went without shoes, and some weeks we "
    "ate nothing but potatoes. Mother could not pay the rent.",
    "boats": "We went out before dawn and set the nets beyond the point. On a good day the hold "
    "was full of herring by noon, and we sold them on the quay.",
    "dance": "On Saturdays there was a fiddler in the hall. We pushed the benches back, and "
    "waltzed until midnight. Everyone knew the tunes.",
}
CLINIC = [
    ("Doctor", "Do you smoke?"),
    ("Patient", "No."),
    ("Doctor", "Tell me about the pain."),
    ("Patient", "Mm-hm."),
    ("Doctor", "Where is it?"),
    ("Patient", "In my knee."),
    ("Doctor", "Okay."),
    ("Patient", "It began on Monday."),
    ("Doctor", "Does anything help?"),
]


@pytest.fixture
def accounts(db, tmp_path):
    db.import_files(write_ctm(tmp_path / "a.ctm", **SAID))
    return db


def write_clinic(path):
    cues = (
        f"00:00:{3 * n:02}.000 --> 00:00:{3 * n + 2:02}.000\n<v {who}>{text}\n"
        for n, (who, text) in enumerate(CLINIC)
    )
    path.write_text("\n".join(["WEBVTT\n", *cues]), encoding="utf-8")
    return path


def best(db, topic, **options):
    return rows(db.search_topic(topic, **options))[0]


def test_a_topic_is_found_in_other_words_and_other_languages(accounts):
    topics = {"poverty": "wages", "an epidemic": "fever", "la pesca": "boats", "Tanzmusik": "dance"}
    for topic, name in topics.items():
        found = best(accounts, topic)
        assert (found["recording_id"], found["matched"]) == (name, SAID[name])
    assert rows(accounts.sql("FROM search_topic('poverty')"))[0] == best(accounts, "poverty")
    assert best(accounts, "fishing for herring")["decision"]
    assert best(accounts, "computer programming")["score"] < 0.5
    assert column(accounts.search_topic("poverty", among=["dance"])) == ["dance"]
    assert best(accounts, "boats:0-8")["recording_id"] == "boats"


def test_a_passage_of_a_word_or_two_is_about_nothing(accounts, tmp_path):
    accounts.import_files(write_ctm(tmp_path / "b.ctm", yes="Yes.", thanks="Thank you."))
    assert not any(column(accounts.search_topic(["marriage", "software"]), "decision"))


def test_passages_follow_marks_corrections_redactions_and_removals(accounts, tmp_path):
    found = best(accounts, "poverty")
    place = [found[name] for name in ("query", "recording_id", "channel", "start_s", "end_s")]
    accounts.sql("INSERT INTO judgments VALUES (?, ?, ?, ?, ?, false)", place)
    assert column(accounts.search_topic("poverty"))[-1] == "wages"
    accounts.correct("dance", 0, 9, "We wrote software for the first computers in Fortran.")
    assert best(accounts, "computer programming")["decision"]
    accounts.redact("boats", 0, 13)
    accounts.remove("fever")
    assert not any(column(accounts.search_topic(["fishing", "an epidemic"]), "decision"))
    assert "herring" not in " ".join(column(accounts.search_topic("fishing"), "matched"))


def test_the_command_counts_recordings_with_no_text_and_saves_a_run(accounts, tmp_path, run):
    accounts.add(save(tmp_path / "silent.wav", speech("sea/nets")))
    accounts.close()
    asked = "search", tmp_path / "new.stddb", "--topic", "poverty", "--format", "json"
    status, output, messages = run(*asked, "--save", "poor")
    assert (status, json.loads(output)[0]["recording_id"]) == (0, "wages")
    assert ("no text for 1 recording" in messages, "not probabilities" in messages) == (True, True)
    assert run("export", tmp_path / "new.stddb", tmp_path / "a.csv", "--run", "poor")[0] == 0
    assert "potatoes" in (tmp_path / "a.csv").read_text(encoding="utf-8")
    assert run(*asked, "--verify")[0] == 1


def test_an_archive_ranks_as_one_file_does(accounts, tmp_path):
    (tmp_path / "archive").mkdir()
    for part, names in enumerate((["fever", "wages"], ["boats", "dance"])):
        with stddb.connect(tmp_path / "archive" / f"{part}.stddb") as db:
            db.import_files(write_ctm(tmp_path / "b.ctm", **{name: SAID[name] for name in names}))
    with stddb.connect(tmp_path / "archive", read_only=True) as archive:
        for name in ("recording_id", "score"):
            ours, whole = (column(db.search_topic("poverty"), name) for db in (archive, accounts))
            assert ours == pytest.approx(whole, abs=0.01)


def test_a_name_that_the_recogniser_misspelt_is_found_by_its_sound(transcribed_copy):
    with stddb.connect(transcribed_copy) as db:
        db.sql(
            "UPDATE words SET word = 'there.' WHERE word ILIKE 'Mar%' AND word NOT ILIKE 'market'"
        )
        db.reindex()
        trace = {
            row["recording_id"]: row["score"] for row in rows(db.search_topic("Marrowick"))[::-1]
        }
        other = {
            row["recording_id"]: row["score"] for row in rows(db.search_topic("Pendlewick"))[::-1]
        }
    assert trace["interview"] > 2 * other["interview"]


def test_replies(db, tmp_path, run):
    db.import_files(write_clinic(tmp_path / "visit.vtt"))

    def reply(time_s):
        return db.sql("SELECT speaker, text FROM reply_to('visit', ?)", [time_s]).fetchall()

    assert reply(1) == [("Patient", "No.")]
    assert reply(7) == reply(13) == [("Patient", "In my knee. It began on Monday.")]
    assert reply(25) == []
    assert {*column(db.search_topic("a sore leg", said_by="patient"), "matched")} <= {
        " ".join(text for _, text in CLINIC)
    }
    db.redact("visit", 3, 5)
    assert reply(1) == [(None, "[redacted]")]
    db.close()
    assert "In my knee." in run("search", tmp_path / "new.stddb", "pain", "--replies")[1]


def test_one_command_names_whoever_asks(db, tmp_path, run):
    for name, asker in (("a", "Speaker 1"), ("b", "Speaker 2")):
        text = write_clinic(tmp_path / f"{name}.vtt").read_text(encoding="utf-8")
        text = text.replace("Doctor", asker).replace("Patient", "Speaker 3")
        (tmp_path / f"{name}.vtt").write_text(text, encoding="utf-8")
        db.import_files(tmp_path / f"{name}.vtt")
    db.close()
    assert run("speakers", tmp_path / "new.stddb", "--role", "Interviewer")[0] == 0
    with stddb.connect(tmp_path / "new.stddb") as again:
        askers = again.sql("SELECT DISTINCT speaker FROM sentences WHERE text LIKE '%?'").fetchall()
    assert askers == [("Interviewer",)]


def test_passages_that_overlap_are_one_row(db, tmp_path):
    about_fish = " ".join([SAID["boats"]] * 6)
    db.import_files(
        write_ctm(tmp_path / "a.ctm", tape=f"{about_fish} {SAID['dance']} {SAID['wages']}")
    )
    found = rows(db.search_topic("catching herring with nets"))
    spans = sorted((row["start_s"], row["end_s"]) for row in found)
    assert all(end_s <= start_s for (_, end_s), (start_s, _) in pairwise(spans))
    assert found[0]["matched"].count("herring") >= 3
