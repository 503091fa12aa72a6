// The Collection view: what needs attention, and taking things out of the database.
import { startJob } from "./add.js";
import { browse } from "./browse.js";
import { byId, clock } from "./card.js";
import { aside, button, counted, element, field, fillList, onSubmit, question } from "./dom.js";
import { openRecording } from "./hits.js";
import { deleteButton } from "./saved.js";
import { ask, download, json, post } from "./server.js";
import { announce, on, refreshOverview, state } from "./store.js";

/**
 * @typedef {object} Recording
 * @property {string} recording_id
 * @property {string | null} path
 * @property {number | null} duration_s
 * @property {number} marks
 * @property {Record<string, number>} words How many each source has written.
 * @property {number} unplaced People's words and edits whose sound its file no longer has.
 * @property {"present" | "none" | "audio_moved" | "audio_changed"} audio
 * @property {string | null} copy_of
 */
/** @typedef {{ recording_id: string, start_s: number, end_s: number, reason: string | null }} Redaction */
/** @typedef {{ line: string, held_transcript: string | null }} Notice */
/** @typedef {{ recordings: Recording[], columns: string[], redactions: Redaction[], notices: Notice[], kept_words: { word: string, phones: string }[], sources: Record<string, string>, unfinished_adds: Record<string, string>[] }} Contents */

const MOST_LISTED = 100;

/** @param {string} text @param {HTMLElement[]} actions */
const row = (text, ...actions) => element("li", {}, element("span", {}, text), ...actions);
/** @type {(title: string, act: () => unknown) => HTMLElement} */
const diskButton = (title, act) => button(title, act, { className: "needs-disk" });
/** @param {object} what */
const dismiss = (what) => post("/page/dismiss", { lines: [], ...what }).then(() => announce("address"));

/** @param {AbortSignal} signal */
export async function showCollection(signal) {
  /** @type {Contents} */
  const contents = await json("/page/collection", {}, undefined, signal);
  const lines = contents.notices.filter((notice) => !notice.held_transcript).map((notice) => notice.line);
  fillList("attention", [...contents.unfinished_adds.map(unfinishedRow), ...audioProblems(contents.recordings), ...contents.notices.map(noticeRow)], "Nothing does.");
  Object.assign(byId("dismiss-all"), { hidden: lines.length < 2, onclick: () => dismiss({ lines }) });
  fillList("columns", contents.columns.map(columnRow), "Add a spreadsheet to describe the recordings.");
  fillList("redactions", contents.redactions.map(redactionRow), "To close a passage, open its recording and select it.");
  fillList("kept-words", contents.kept_words.map(wordRow), "To keep a word, open a repeated term and type its spelling.");
  const showRecordings = () => fillList("recordings", recordingRows(contents, field("recording-filter").value.toLowerCase()), "There are none.");
  byId("recording-filter").oninput = showRecordings;
  showRecordings();
}

/** @param {Record<string, string>} addition */
function unfinishedRow(addition) {
  const text = `Adding ${addition.audio || addition.transcripts || addition.metadata} has not been finished.`;
  return row(text, diskButton("Finish it", () => startJob(addition)), diskButton("Dismiss", () => dismiss({ addition })));
}

/** @param {Notice} notice */
function noticeRow({ line, held_transcript: transcripts }) {
  const leave = diskButton(transcripts ? "Leave it out" : "Dismiss", () => dismiss({ lines: [line] }));
  const insist = () => startJob({ transcripts, is_sure: true }).then(() => post("/page/dismiss", { lines: [line] }));
  return transcripts ? row(`${line}.`, diskButton("Import it all the same", insist), leave) : row(line, leave);
}

/** @param {Recording[]} recordings */
function audioProblems(recordings) {
  const moved = recordings.filter(({ audio }) => audio === "audio_moved");
  const rows = moved.slice(0, 1).map(({ path }) => row(`The audio of ${counted(moved.length, "recording")} has moved, such as ${path}.`, diskButton("Show where it is now", relocate)));
  for (const recording of recordings) {
    const { recording_id, path, audio, copy_of } = recording;
    if (audio === "audio_changed") rows.push(row(`${path} has changed since it was added, so it is not played.`, diskButton("Add it again", () => startJob({ audio: path }))));
    if (recording.unplaced) rows.push(unplacedRow(recording));
    if (copy_of) rows.push(row(`“${recording_id}” is a copy of “${copy_of}”, so its hits count twice.`, removal(recording)));
  }
  return rows;
}

async function relocate() {
  const folder = await browse("");
  if (folder === null) return;
  await post("/page/relocate", { folder });
  announce("address");
}

/** @param {Recording} recording */
function removal({ recording_id: name, words, marks }) {
  const count = Object.values(words).reduce((sum, own) => sum + own, 0);
  const text = `“${name}” will leave the database, with its metadata, its speakers and ${counted(count, "word")} of transcript. Its audio file stays${marks ? `, and so do its ${counted(marks, "mark")}` : ""}.`;
  return deleteButton({ kind: "recording", name }, async () => {
    const work = await json("/page/work", { recording_id: name });
    return work ? `${text} This deletes people's work: ${work}.` : text;
  });
}

/** @param {Recording} recording */
function unplacedRow({ recording_id: name, unplaced }) {
  const query = `FROM unplaced WHERE recording_id = '${name.replaceAll("'", "''")}'`;
  const text = `The sound of “${name}” has changed. People's words and edits that have no place in it: ${unplaced.toLocaleString()}.`;
  const saving = button("Save them", () => ask("/page/sql/export", {}, { query, format: "xlsx" }).then(download));
  return row(text, saving, deleteButton({ kind: "unplaced", name }, `The unplaced work of “${name}” will go, for good.`));
}

/** @param {{ word: string, phones: string }} kept */
function wordRow({ word, phones }) {
  return row(word, aside(phones), deleteButton({ kind: "word", name: word }, `“${word}” will lose this pronunciation, and its marks will go back to the term.`));
}

/** @param {Contents} contents @param {string} wanted Part of their names. */
export function recordingRows({ recordings, sources }, wanted) {
  const matching = recordings.filter(({ recording_id }) => recording_id.toLowerCase().includes(wanted));
  const rows = matching.slice(0, MOST_LISTED).map((recording) => {
    const { recording_id: name, duration_s, words } = recording;
    const transcripts = Object.entries(words).map(([source, count]) => {
      const title = source === "import" ? "the imported transcript" : `${sources[source] ?? source}'s transcript`;
      return deleteButton({ kind: "transcript", name, source }, `From “${name}”, ${title} will go: ${counted(count, "word")}. Your corrections stay, and the sound can still be searched.`, `Delete ${title}`);
    });
    const open = button(name, () => openRecording({ recording_id: name, channel: 1, start_s: 0 }), { className: "name" });
    return element("li", {}, open, aside(duration_s === null ? "no audio" : clock(duration_s).slice(0, -2)), ...transcripts, removal(recording));
  });
  if (matching.length > MOST_LISTED) rows.push(row(`and ${(matching.length - MOST_LISTED).toLocaleString()} more; type part of a name under Collection to find one.`));
  return rows;
}

/** @param {string} name */
function columnRow(name) {
  return row(name, deleteButton({ kind: "column", name }, `The column “${name}” will go, with its value for every recording. Your spreadsheet is not changed.`));
}

/** @param {Redaction} redaction */
function redactionRow({ reason, ...span }) {
  const place = `${span.recording_id}, ${clock(span.start_s)} to ${clock(span.end_s)}`;
  const lift = async () => {
    if (!(await question(`${place} will be heard again, and can then be found and played. Its deleted words and marks do not come back.`, "Lift it"))) return;
    Object.assign(lifting, { disabled: true, textContent: "Listening…" });
    const [failure] = await post("/page/redact/lift", { span: { ...span, channel: 1 } }).finally(() => announce("address"));
    announce("corpus");
    if (failure) throw new Error(failure);
  };
  const lifting = button("Lift", lift, { className: "writes", ariaLabel: `Lift ${place}` });
  return row(place, aside(reason ?? ""), lifting);
}

onSubmit("role", async () => {
  const { named, left } = await post("/page/speakers/role", { name: field("role-name").value, who: field("role-who").value });
  byId("role-status").textContent = `Named in ${counted(named, "recording")}.${left ? ` In ${left} it is not clear who that is, or they have a name.` : ""}`;
  await refreshOverview();
});
on("corpus", () => byId("collection").hidden || showCollection(state.screen.renew()));
