// Correcting the transcript where it is read: typing, paragraphs, checking by ear, undo and redo.
import { byId } from "./card.js";
import { clearProblem, field, question, showProblem } from "./dom.js";
import { bindKeys } from "./keys.js";
import { onRecording, opened, selectedSpan, track, update } from "./opened.js";
import { flushed, outbox, send, typing, wordsAfter } from "./outbox.js";
import { post } from "./server.js";
import { announce, on, refreshOverview, state } from "./store.js";
import { colourSpans, load, partsBetween, select, selectedPlaces, text, wordAtTime, wordsIn } from "./transcript.js";

/** @typedef {import("./paragraph.js").Paragraph} Paragraph */
/** @typedef {import("./paragraph.js").Place} Place */

const SENTENCE_END = /[.?!…。？！।؟]["'”’»)]*$/;
const box = byId("transcript");
let hasTyped = false;

/** @param {string} line */
export const tell = (line) => (byId("editing-note").textContent = line);

/** @param {Paragraph} paragraph */
async function save(paragraph) {
  const typed = paragraph.typedText;
  text.changes++;
  typing.lastKeyMs = performance.now();
  paragraph.colour();
  colourSpans();
  hasTyped = true;
  paragraph.sending++;
  try {
    const answer = await send({ path: "/page/typing", body: { ...track(), words: paragraph.words, text: typed }, paragraph: paragraph.id });
    if (answer) paragraph.takeSaved(wordsAfter(paragraph.words, answer), typed);
  } catch (error) {
    showProblem(new Error(`What you typed is not saved. ${/** @type {Error} */ (error).message}`));
  } finally {
    paragraph.sending--;
    text.changes++;
    showSaving();
  }
}

/** Puts a text in place of whatever lies between two places. @param {[Place, Place]} places @param {string} typed */
export function replace(places, typed) {
  const parts = partsBetween(places);
  if (parts.some(({ paragraph, start, end }) => !paragraph.words.length || paragraph.signBounds.some(([low, high]) => start < high && low < end))) {
    return tell("Words in grey brackets are redacted or have no times, so they cannot be typed over.");
  }
  parts.forEach(({ paragraph, start, end }, n) => {
    if (start === end && (n || !typed)) return;
    paragraph.node.replaceData(start, end - start, n ? "" : typed);
    save(paragraph);
  });
  select(places[0].paragraph, places[0].offset + typed.length);
}

/** Makes a change that the server must lay out, and then puts the caret back at its time. @param {() => Promise<unknown>} change */
async function act(change, keepsSelection = false) {
  const [{ signal }, place] = [opened.requests, selectedPlaces()?.[0]];
  clearProblem();
  await flushed();
  const n = place?.paragraph.wordAt(place.offset) ?? 0;
  const [word, within] = [place?.paragraph.words[n], place ? place.offset - (place.paragraph.bounds[n]?.[0] ?? 0) : 0];
  const changes = text.changes;
  await change();
  if (signal.aborted) return announce("words");
  // Someone who has gone on typing meanwhile must not lose the caret.
  const isUndisturbed = () => changes === text.changes && document.activeElement === box;
  await load({ isOwnAct: changes === text.changes });
  const again = word && wordAtTime(word.start_s);
  if (again && isUndisturbed() && !keepsSelection) select(again.paragraph, Math.min(again.bounds[0] + within, again.paragraph.text.length));
  hasTyped = true;
}

/** @param {Place} place @param {boolean} is_broken */
async function breakParagraph({ paragraph, offset }, is_broken) {
  await flushed();
  const n = paragraph.bounds.findIndex(([, end]) => end > offset);
  const word = paragraph.words[n];
  if (!word || (is_broken ? n === 0 : !paragraph.isBreak)) return;
  const span = { ...track(), start_s: word.start_s, end_s: Math.max(word.end_s, word.start_s + 0.001) };
  select(paragraph, paragraph.bounds[n][0]);
  await act(() => send({ path: "/page/paragraph-break", body: { span, is_broken } }));
}

/** The word at the caret, or else at the position of the sound. */
export function currentWord() {
  const place = selectedPlaces()?.[0];
  if (!place?.paragraph.words.length) return wordAtTime(opened.position_s);
  const n = place.paragraph.wordAt(place.offset);
  return { paragraph: place.paragraph, word: place.paragraph.words[n], bounds: place.paragraph.bounds[n] };
}

function currentSentence() {
  const here = currentWord();
  if (!here) return [];
  const { words } = here.paragraph;
  const n = words.indexOf(here.word);
  const last = words.findIndex((word, k) => k >= n && SENTENCE_END.test(word.text));
  return words.slice(words.findLastIndex((word, k) => k < n && SENTENCE_END.test(word.text)) + 1, last < 0 ? undefined : last + 1);
}

/** Only this, or typing a word, makes it a person's. */
async function check() {
  await flushed();
  const span = selectedSpan();
  const words = (span ? wordsIn(span).map(({ word }) => word) : currentSentence()).filter((word) => word.text).sort((a, b) => a.start_s - b.start_s);
  if (!words.length) return;
  await act(() => send({ path: "/page/checked", body: { ...track(), words } }));
  tell(`Checked by ear: “${words.map((word) => word.text).join(" ")}”`);
}

async function changeSpeaker() {
  await flushed();
  const paragraph = currentWord()?.paragraph;
  const span = selectedSpan() ?? (paragraph && { ...track(), start_s: paragraph.start_s, end_s: paragraph.end_s });
  if (!span) return;
  const others = opened.speakers.map(({ speaker }) => speaker).filter((name) => name !== paragraph?.speaker);
  const input = { label: "A name; or nothing, to take one back", value: others[0], choices: [...new Set([...others, ...state.overview.speakers])] };
  const speaker = await question(`Who says ${selectedSpan() ? "the selection" : "this paragraph"}?`, "Give it to them", input);
  if (speaker === null) return;
  await act(() => send({ path: "/page/speakers/assign", body: { span, speaker: speaker || null } }));
  await refreshOverview();
  update("speakers");
}

/** @param {boolean} is_redo */
async function undo(is_redo) {
  let done = /** @type {{ what: string, start_s: number | null, end_s: number | null, before: string, after: string } | null} */ (null);
  await act(async () => (done = await post("/page/undo", { recording_id: opened.recording_id, is_redo })), true);
  if (!done) return;
  const { what, start_s, end_s, before, after } = /** @type {NonNullable<typeof done>} */ (done);
  tell(`${is_redo ? "Redid" : "Undid"} ${what}${before === after ? "." : `: “${before}” is now “${after}”.`}`);
  update("speakers");
  if (start_s === null || end_s === null) return;
  const changed = wordsIn({ start_s, end_s });
  const [first, last] = [changed[0] ?? wordAtTime(start_s), changed.at(-1)];
  if (last && what === "typing") select(first.paragraph, first.bounds[0], last.bounds[1], last.paragraph);
  else if (first) select(first.paragraph, first.bounds[0]);
}

async function typeForSelection() {
  const span = selectedSpan();
  const words = span && (await question("What is said in the selection?", "Save", { label: "The words" }));
  if (words) await act(() => send({ path: "/page/corrections", body: { span, words } }));
}

function showSaving() {
  const isSaved = outbox.isEmpty && !text.paragraphs.some((own) => own.isUnsaved);
  byId("saving").textContent = isSaved ? (hasTyped ? "Saved" : "") : outbox.isEmpty || outbox.isStuck ? "Not saved" : "Saving…";
  byId("saving").className = byId("saving").textContent === "Not saved" ? "failed" : "";
}

box.addEventListener("beforeinput", (event) => {
  if (event.isComposing || event.inputType === "insertCompositionText") return; // it cannot be prevented
  event.preventDefault();
  const [caret, kind] = [selectedPlaces(), event.inputType];
  const places = selectedPlaces(event.getTargetRanges()[0]) ?? caret;
  if (!places || !caret) return;
  if (kind.startsWith("history")) return undo(kind === "historyRedo");
  if (/^insert(Paragraph|LineBreak)/.test(kind)) return breakParagraph(caret[0], true);
  if (kind.startsWith("delete") && getSelection()?.isCollapsed && places[0].paragraph !== places[1].paragraph) return breakParagraph({ ...places[1], offset: 0 }, false);
  if (/^(insert|delete)/.test(kind) && !/Drag|Drop/.test(kind)) replace(places, (event.data ?? event.dataTransfer?.getData("text/plain") ?? "").replace(/\s/g, " "));
});
// An input method writes for itself. It would join the paragraphs of a selection, so that goes first.
box.addEventListener("compositionstart", () => {
  const places = selectedPlaces();
  if (places && places[0].paragraph !== places[1].paragraph) replace(places, "");
});
box.addEventListener("input", () => {
  const paragraph = selectedPlaces()?.[0].paragraph;
  if (paragraph?.words.length) save(paragraph);
});

const ACTS = { "check-words": check, "change-speaker": changeSpeaker, "type-words": typeForSelection, undo: () => undo(false), redo: () => undo(true) };
for (const [id, run] of Object.entries(ACTS)) byId(id).onclick = run;
/** @type {(run: () => unknown) => () => unknown} */
const ifWritable = (run) => () => state.overview.read_only || run();
bindKeys("#transcript, #wave", {
  "ctrl+enter": ifWritable(check),
  f7: ifWritable(changeSpeaker),
  "ctrl+z": ifWritable(ACTS.undo),
  "ctrl+shift+z": ifWritable(ACTS.redo),
  "ctrl+y": ifWritable(ACTS.redo),
  "ctrl+s": flushed,
});
bindKeys("#wave", {
  enter: () => {
    const now = wordAtTime(Number(state.address.get("open_s")) - 1 === opened.position_s ? opened.position_s + 1.1 : opened.position_s);
    if (now) select(now.paragraph, now.bounds[0]);
  },
});
bindKeys("#transcript", { "shift+tab": () => byId("wave").focus() });
// The buttons act on the caret, so they must not take it.
byId("editing").onmousedown = (event) => /** @type {HTMLElement} */ (event.target).matches("button") && event.preventDefault();
on("outbox", showSaving);
onRecording("opened", () => (tell(""), showSaving()));
onRecording("selection", () => {
  const span = selectedSpan();
  field("type-words").hidden = !span || wordsIn(span).length > 0;
});
onRecording("closed", async () => {
  if (!hasTyped) return;
  hasTyped = false;
  await flushed();
  announce("words");
});
