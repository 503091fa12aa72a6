// The open recording's words, which follow the sound. Selecting them selects their sound.
import { byId } from "./card.js";
import { dialog, element } from "./dom.js";
import { colourOf, onRecording, opened, selectedSpan, track, turnsHere, update } from "./opened.js";
import { json, Latest } from "./server.js";
import { on, state } from "./store.js";
import { seek } from "./transport.js";

/** @typedef {{ start_s: number, end_s: number, shown: HTMLElement }} Word */

const TEXT_S = 60;
const WINDOW_S = 24; // with the passages that it cuts, about one window of sound
const INTO_A_WORD_S = 0.08; // a word and its turn need not begin at quite the same time
const REACH_S = 1; // a word in a pause belongs to a turn that is this near
const NOTES = /** @type {Record<string, string>} */ ({
  rough: "Words in italics are a rough guess from the sound, and no transcript.",
  respelling: "Dotted names were spelt from your list, by the machine.",
});
/** @type {(source: string, machine: string) => string} */
const noteOn = (source, machine) =>
  NOTES[source] ?? `${machine} wrote these words: check them by ear before you quote.`;
const STYLES = /** @type {Record<string, string>} */ ({ rough: "guess", gap: "gap", respelling: "respelt" });
const text = { minute: -1, span: { start_s: 0, end_s: 0 }, words: /** @type {Word[]} */ ([]) };
const [minutes, loading] = [new Latest(), new Latest()];

async function follow() {
  const minute = Math.floor(opened.position_s / TEXT_S);
  if (minute !== text.minute) {
    Object.assign(text, { minute, span: { start_s: Math.max(0, minute * TEXT_S - 5), end_s: (minute + 1) * TEXT_S + 10 } });
    const signal = AbortSignal.any([minutes.renew(), opened.requests.signal]);
    await load();
    transcribeAhead(signal);
  }
  const now = markCurrentWord();
  if (now && !opened.selection) byId("transcript").scrollTop = now.offsetTop - 50;
}

async function load() {
  const signal = AbortSignal.any([loading.renew(), opened.requests.signal]);
  /** @type {[number, number, string, string, string][]} */
  const words = await json("/page/words", { ...track(), ...text.span, ...(state.whisperModel && { whisper_model: state.whisperModel }) }, undefined, signal);
  text.words = words.map(([start_s, end_s, word, source]) => {
    const onclick = () => getSelection()?.isCollapsed && seek(start_s);
    return { start_s, end_s, shown: element("span", { className: STYLES[source] ?? "", onclick }, word) };
  });
  show();
  const notes = [...new Set(words.flatMap(([, , , source, machine]) => (machine ? [noteOn(source, machine)] : [])))];
  byId("recording-note").textContent = [...notes, "Drag over the words or the waveform to select a stretch."].join(" ");
}

/** Each turn begins a line, with its speaker's name. */
function show() {
  const turns = turnsHere();
  let speaking = "";
  const parts = text.words.flatMap(({ start_s, shown }, n) => {
    const time_s = start_s + INTO_A_WORD_S;
    const turn = turns.findLast((turn) => turn.start_s <= time_s && time_s < turn.end_s) ?? turns.find((turn) => Math.abs(turn.start_s - time_s) < REACH_S);
    if (!turn || turn.speaker === speaking || shown.matches(".gap")) return [shown, " "];
    const label = element("b", {}, (speaking = turn.speaker));
    label.style.borderColor = colourOf(speaking);
    return [n ? element("br") : "", label, shown, " "];
  });
  byId("transcript").replaceChildren(...parts);
  markChosenWords();
  markCurrentWord();
}

/** Returns the word, if it was not marked already. */
function markCurrentWord() {
  const now = text.words.findLast(({ start_s }) => start_s <= opened.position_s + 0.001)?.shown;
  if (!now || now.classList.contains("now")) return null;
  byId("transcript").querySelector(".now")?.classList.remove("now");
  now.classList.add("now");
  return now;
}

function markChosenWords() {
  const span = selectedSpan() ?? { start_s: 0, end_s: -1 };
  for (const { start_s, end_s, shown } of text.words) {
    shown.classList.toggle("chosen", 2 * span.start_s <= start_s + end_s && start_s + end_s <= 2 * span.end_s);
  }
}

/** The recogniser begins where the reader is, goes on to the end of the text, and then takes what came before. @param {AbortSignal} signal */
async function transcribeAhead(signal) {
  const [here_s, { start_s, end_s }] = [opened.position_s, text.span];
  const spans = [[here_s, Math.min(end_s, here_s + WINDOW_S)], [here_s + WINDOW_S, end_s], [start_s, here_s]];
  for (const [from_s, to_s] of spans.filter(([from_s, to_s]) => from_s < Math.min(to_s, opened.duration_s))) {
    if (!state.whisperModel) return;
    const [problem] = await json("/page/read", {}, { whisper_model: state.whisperModel, span: { ...track(), start_s: from_s, end_s: to_s } }, signal);
    if (problem) throw new Error(problem);
    await load();
  }
}

document.addEventListener("selectionchange", ({ target }) => {
  const selection = getSelection();
  if (target !== document || !selection || selection.isCollapsed || !byId("transcript").contains(selection.anchorNode)) return;
  const words = text.words.filter(({ shown }) => selection.containsNode(shown.childNodes[0], true));
  const span = [words[0]?.start_s, Math.max(...words.map(({ end_s }) => end_s))];
  if (words.length && `${span}` !== `${opened.selection}`) update("selection", { selection: span });
});
onRecording("opened", () => (Object.assign(text, { minute: -1, words: [] }), show()));
onRecording("position", follow);
onRecording("selection", markChosenWords);
onRecording("turns", show);
onRecording("edited", () => ((text.minute = -1), follow()));
on("words", () => dialog("recording").open && load());
