// The open recording's paragraphs: loading them, following the sound, and selecting their sound.
import { byId } from "./card.js";
import { dialog } from "./dom.js";
import { colourOf, onRecording, opened, selectedSpan, track, update } from "./opened.js";
import { highlight, Paragraph } from "./paragraph.js";
import { json, Latest, pause } from "./server.js";
import { on, state } from "./store.js";
import { isPlaying, playFrom } from "./transport.js";

/** @typedef {import("./paragraph.js").Word} Word */
/** @typedef {import("./paragraph.js").Stored} Stored */
/** @typedef {import("./paragraph.js").Place} Place */

const MINUTE_S = 60, REACH_S = 600, LONGEST_S = 3600;
const WINDOW_S = 24; // with the passages that it cuts, about one window of sound
const UNDISTURBED_MS = 4000, SETTLING_MS = 200;
const NOTES = /** @type {Record<string, string>} */ ({
  rough: "Grey words are a rough guess from the sound, and no transcript.",
  respelling: "Dotted names were spelt from your list, by the machine.",
});

const box = byId("transcript");
const [minutes, loading] = [new Latest(), new Latest()];
const view = { minute: -1, start_s: 0, end_s: 0, isPressed: false, now: /** @type {Word | null} */ (null), held: /** @type {Paragraph[]} */ ([]) };
export const text = {
  paragraphs: /** @type {Paragraph[]} */ ([]),
  /** It counts keys and saves, so that an answer which was asked for before one is not shown. */
  changes: 0,
  /** When the reader last typed or scrolled. */
  touchedMs: -Infinity,
};

/** The two ends of the caret or the selection, if it is in the text. @returns {[Place, Place] | null} */
export function selectedPlaces(range = /** @type {AbstractRange | null} */ (getSelection()?.rangeCount ? getSelection()?.getRangeAt(0) : null)) {
  if (!range || !box.contains(range.startContainer) || !box.contains(range.endContainer) || !text.paragraphs.length) return null;
  /** @type {(node: Node, offset: number) => Place} */
  const place = (node, offset) => {
    const paragraph = text.paragraphs[Math.min(offset, text.paragraphs.length - 1)];
    return Paragraph.at(node, offset) ?? { paragraph, offset: offset < text.paragraphs.length ? 0 : paragraph.text.length };
  };
  return [place(range.startContainer, range.startOffset), place(range.endContainer, range.endOffset)];
}

/** Each paragraph between two places, with the part of it that lies there. @param {[Place, Place]} places */
export function partsBetween([first, last]) {
  const held = text.paragraphs.slice(text.paragraphs.indexOf(first.paragraph), text.paragraphs.indexOf(last.paragraph) + 1);
  return held.map((paragraph) => ({ paragraph, start: paragraph === first.paragraph ? first.offset : 0, end: paragraph === last.paragraph ? last.offset : paragraph.text.length }));
}

/** Each word whose middle is in a span, with its paragraph and its place there. @param {{ start_s: number, end_s: number }} span */
export function wordsIn({ start_s, end_s }) {
  return text.paragraphs.filter((own) => own.start_s <= end_s && own.end_s >= start_s).flatMap((paragraph) =>
    paragraph.words.flatMap((word, n) => (2 * start_s <= word.start_s + word.end_s && word.start_s + word.end_s <= 2 * end_s ? [{ paragraph, word, bounds: paragraph.bounds[n] }] : []))
  );
}

/** The word that is said at a time, or else the last before it. @param {number} seconds */
export function wordAtTime(seconds) {
  const spoken = text.paragraphs.filter((own) => own.words.length);
  const paragraph = spoken.findLast((own) => own.words[0].start_s <= seconds + 0.001) ?? spoken[0];
  if (!paragraph) return null;
  const n = Math.max(0, paragraph.words.findLastIndex((word) => word.start_s <= seconds + 0.001));
  return { paragraph, word: paragraph.words[n], bounds: paragraph.bounds[n] };
}

/** Puts the caret or the selection there. @param {Paragraph} paragraph @param {number} start */
export function select(paragraph, start, end = start, lastParagraph = paragraph) {
  box.focus({ preventScroll: true });
  getSelection()?.setBaseAndExtent(paragraph.node, start, lastParagraph.node, end);
  reveal(paragraph, [start, start + 1]);
}

/** @param {Paragraph} paragraph @param {number[]} bounds */
function reveal(paragraph, bounds) {
  const range = new Range();
  const length = paragraph.element.firstChild?.textContent?.length ?? 0;
  range.setStart(paragraph.element.firstChild ?? paragraph.element, Math.min(bounds[0], Math.max(0, length - 1)));
  range.setEnd(range.startContainer, Math.min(bounds[1], length));
  const [word, frame] = [(length ? range : paragraph.element).getBoundingClientRect(), box.getBoundingClientRect()];
  if (word.top < frame.top || word.bottom > frame.bottom) box.scrollTop += word.top - frame.top - frame.height / 3;
}

/**
 * Shows the text as the database has it. Whatever is unsaved stays as it is, and so do the paragraphs
 * of the caret or the selection, unless the reader's own act has changed those.
 */
export async function load({ isOwnAct = false } = {}) {
  const signal = AbortSignal.any([loading.renew(), opened.requests.signal]);
  for (;;) {
    const changes = text.changes;
    const asked = { ...track(), start_s: view.start_s, end_s: view.end_s, guessed_s: Math.max(0, view.minute) * MINUTE_S };
    /** @type {Stored[]} */
    const stored = await json("/page/paragraphs", { ...asked, ...(state.whisperModel && { whisper_model: state.whisperModel }) }, undefined, signal);
    while (view.isPressed) await pause(SETTLING_MS);
    signal.throwIfAborted();
    if (changes === text.changes) return show(stored, isOwnAct);
    await pause(5 * SETTLING_MS);
  }
}

/** @param {Stored[]} stored @param {boolean} isOwnAct */
function show(stored, isOwnAct) {
  const places = isOwnAct ? null : selectedPlaces();
  const selected = places ? partsBetween(places).map(({ paragraph }) => paragraph) : [];
  const known = new Map(text.paragraphs.filter((own) => !own.isUnsaved).map((own) => [own.key, own]));
  const keys = new Set(stored.map(Paragraph.keyOf));
  const held = text.paragraphs.filter((own) => own.isUnsaved || (selected.includes(own) && !keys.has(own.key)));
  const othersTimes = new Set(text.paragraphs.filter((own) => !held.includes(own)).flatMap((own) => own.words.map((word) => word.start_s)));
  const shown = [...held];
  for (const { speaker, is_break, words } of stored) {
    /** @type {Word[][]} */
    const runs = [[]];
    for (const word of words) {
      const middle_s = (word.start_s + word.end_s) / 2;
      const holder = !othersTimes.has(word.start_s) && held.find((own) => own.start_s <= middle_s && middle_s <= own.end_s);
      if (holder) (holder.speaker = speaker), runs.push([]);
      else runs[runs.length - 1].push(word);
    }
    for (const run of runs.filter((own) => own.length)) {
      const part = { speaker, is_break: is_break && run === runs[0], words: run };
      shown.push(Object.assign(known.get(Paragraph.keyOf(part)) ?? new Paragraph(part), { speaker }));
    }
  }
  view.held = held;
  place(shown.sort((a, b) => a.start_s - b.start_s));
  const words = stored.flatMap((own) => own.words);
  const notes = words.flatMap(({ source, machine }) => (machine ? [NOTES[source] ?? `${machine} wrote these words: check them by ear before you quote.`] : []));
  byId("recording-note").textContent = [...new Set(notes)].join(" ");
}

/** No paragraph that stays is moved, since that would take the caret out of it. @param {Paragraph[]} paragraphs */
function place(paragraphs) {
  const staying = new Set(paragraphs);
  for (const gone of text.paragraphs.filter((own) => !staying.has(own))) gone.uncolour(), gone.element.remove();
  paragraphs.reduceRight((next, own) => {
    if (!own.element.isConnected) box.insertBefore(own.element, next), own.colour();
    return own.element;
  }, /** @type {Node | null} */ (null));
  const byElement = new Map(paragraphs.map((own) => [own.element, own]));
  text.paragraphs = [...box.children].flatMap((child) => byElement.get(/** @type {HTMLElement} */ (child)) ?? []);
  byId("earlier").hidden = view.start_s <= 0;
  byId("later").hidden = view.end_s >= opened.duration_s;
  showSpeakers();
  colourSpans();
}

function showSpeakers() {
  for (const { element, speaker, words } of text.paragraphs) {
    element.dataset.speaker = (words.length && speaker) || "";
    element.style.borderColor = (words.length && speaker && colourOf(speaker)) || "transparent";
  }
}

/** Colours the hits, a selection that was made in the waveform, and the word that is being said. */
export function colourSpans() {
  const chosen = selectedSpan();
  const hits = opened.hits.filter((hit) => hit.channel === opened.channel && hit.method !== "topic" && (hit.score >= 0.5 || `${hit.start_s}` === state.address.get("open_s")));
  for (const [name, spans] of Object.entries({ hit: hits, chosen: chosen && document.activeElement !== box ? [chosen] : [] })) {
    highlight(name).clear();
    for (const { paragraph, bounds } of spans.flatMap(wordsIn)) highlight(name).add(paragraph.range(bounds[0], bounds[1]));
  }
  view.now = null;
  colourCurrentWord();
}

/** Returns the word, if it was not coloured already. */
function colourCurrentWord() {
  const now = wordAtTime(opened.position_s);
  if (now?.word === view.now) return null;
  view.now = now?.word ?? null;
  highlight("now").clear();
  if (now) highlight("now").add(now.paragraph.range(now.bounds[0], now.bounds[1]));
  return now;
}

async function follow() {
  const { position_s } = opened;
  const [minute, isFirst] = [Math.floor(position_s / MINUTE_S), view.minute < 0];
  if (minute !== view.minute) {
    const isFar = isFirst || position_s < view.start_s || position_s > view.end_s || view.end_s - view.start_s > LONGEST_S;
    if (isFar || position_s > view.end_s - 2 * MINUTE_S) view.end_s = position_s + REACH_S;
    if (isFar) view.start_s = Math.max(0, position_s - REACH_S);
    view.minute = minute;
    const signal = AbortSignal.any([minutes.renew(), opened.requests.signal]);
    await load();
    transcribeAhead(signal);
    const wanted = wordAtTime(isFirst && state.address.has("open_s") ? Number(state.address.get("open_s")) + 0.1 : opened.position_s);
    if (wanted && (isFar || !isPlaying()) && document.activeElement !== box) reveal(wanted.paragraph, wanted.bounds);
  }
  const now = colourCurrentWord();
  if (now && !view.isPressed && !opened.selection && performance.now() > text.touchedMs + UNDISTURBED_MS) reveal(now.paragraph, now.bounds);
}

/** The recogniser begins where the reader is, goes on to the end of the minute, and then takes what came before. @param {AbortSignal} signal */
async function transcribeAhead(signal) {
  const [here_s, start_s, end_s] = [opened.position_s, Math.max(0, view.minute * MINUTE_S - 5), (view.minute + 1) * MINUTE_S + 10];
  const spans = [[here_s, Math.min(end_s, here_s + WINDOW_S)], [here_s + WINDOW_S, end_s], [start_s, here_s]];
  for (const [from_s, to_s] of spans.filter(([from_s, to_s]) => from_s < Math.min(to_s, opened.duration_s))) {
    if (!state.whisperModel || !text.paragraphs.some((own) => own.words.some((word) => word.source === "rough"))) return;
    const [problem] = await json("/page/read", {}, { whisper_model: state.whisperModel, span: { ...track(), start_s: from_s, end_s: to_s } }, signal);
    if (problem) throw new Error(problem);
    await load();
  }
}

/** Makes the selected words the selected sound. */
export function readSelection() {
  const places = selectedPlaces();
  if (!places || document.activeElement !== box) return;
  const parts = partsBetween(places);
  const words = parts.flatMap(({ paragraph, start, end }) => paragraph.words.filter((_, n) => start < end && paragraph.bounds[n][1] > start && paragraph.bounds[n][0] < end));
  const span = words.length ? [Math.min(...words.map((word) => word.start_s)), Math.max(...words.map((word) => word.end_s))] : null;
  if (`${span}` !== `${opened.selection}`) update("selection", { selection: span });
  // A paragraph that was left as it was for the caret's sake can now be brought up to date.
  if (view.held.some((own) => !own.isUnsaved && !parts.some(({ paragraph }) => paragraph === own))) (view.held = []), load();
}

document.addEventListener("selectionchange", readSelection);
box.addEventListener("pointerdown", () => (view.isPressed = true));
for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => (view.isPressed = false));
for (const name of ["wheel", "touchmove", "keydown"]) box.addEventListener(name, () => (text.touchedMs = performance.now()), { passive: true });
box.onclick = () => {
  const place = getSelection()?.isCollapsed && selectedPlaces()?.[0];
  const word = place && place.paragraph.words[place.paragraph.wordAt(place.offset)];
  if (word) playFrom(word.start_s);
};
byId("earlier").onclick = () => ((view.start_s = Math.max(0, view.start_s - REACH_S)), load());
byId("later").onclick = () => ((view.end_s += REACH_S), load());
onRecording("opened", () => {
  Object.assign(view, { minute: -1, held: [], start_s: 0, end_s: Infinity });
  text.touchedMs = -Infinity;
  box.contentEditable = `${!state.overview.read_only}`;
  place([]);
});
onRecording("position", follow);
onRecording("selection", colourSpans);
onRecording("turns", showSpeakers);
onRecording("edited", () => load({ isOwnAct: true }));
on("words", () => dialog("recording").open && load());
