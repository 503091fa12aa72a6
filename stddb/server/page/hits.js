// The list of hits: listening, marking and undoing.
import { byId, Cards, caveats, partOf, PLACE } from "./card.js";
import { button, element, field, link, showProblem } from "./dom.js";
import { bindKeys, bindPageKeys } from "./keys.js";
import { send } from "./outbox.js";
import * as player from "./player.js";
import { copyCitation, keepQuotation, linkToClip } from "./quoting.js";
import { codeOf, json } from "./server.js";
import { announce, change, isStoredList, note, state } from "./store.js";

/** @typedef {import("./card.js").Hit} Hit */
/**
 * @typedef {object} Found
 * @property {Hit[]} hits
 * @property {{ id: string, facts: string[][] }[]} recordings
 * @property {boolean} tells_likely Whether a score of a half parts the likely hits from the others.
 * @property {string[]} failures
 * @property {string[]} [warnings]
 * @property {string} [hidden] How many likely hits the list lacks.
 */

const PADDING_S = 1.5;
const TYPING_MS = 300; // between the letters of a word
const SILENCES = /** @type {Record<string, string>} */ ({ audio_moved: "The audio has moved", audio_changed: "The audio has changed since it was added" });

const cards = new Cards({ play, toggle, mark, selected: (hit) => state.address.has("open") || (note("at", keyOf(hit)), announce("place")) });
export const list = {
  found: /** @type {Found | null} */ (null),
  /** This list's marks, each with the one that it replaced. */
  undoable: /** @type {[Hit, boolean | null][]} */ ([]),
};
/** The letters that came in quick succession, and the length of `undoable` before them. */
const burst = { letters: "", atMs: 0, marks: 0 };
let beginsOnArrival = false;
const visible = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    visible.unobserve(target);
    for (const hit of cards.shown.filter((shown) => shown.card === target)) loadWaveform(hit);
  }
}, { rootMargin: "300px" });

/** @param {Hit} hit */
const clipOf = ({ recording_id, channel, clip_s }) => ({ recording_id, channel, start_s: clip_s[0], end_s: clip_s[1] });
/** @param {Hit} hit */
const keyOf = (hit) => `${hit.recording_id} ${hit.channel} ${Math.round(5 * hit.start_s)} ${Math.round(5 * hit.end_s)}`;
/** @param {Hit} hit */
export const identityOf = (hit) => `${hit.query} ${keyOf(hit)}`;
const isLive = () => !byId("results").hidden && byId("results").ariaBusy !== "true";
export const shownHits = () => cards.shown;

/** The hits on the screen, as the server takes them. */
export const shownRows = () =>
  cards.shown.map((hit, n) => ({
    ...Object.fromEntries([...PLACE, .../** @type {const} */ (["score", "decision"])].map((name) => [name, hit[name]])),
    matched: hit.matched ?? hit.within,
    method: hit.method ?? "marked",
    rank: n + 1,
  }));

/** Gives the list the keys. With no hit chosen it does not scroll, or a phone would lose sight of the box. */
export const focusHits = () => (cards.current && isLive() ? cards.select(cards.current) : byId("keys-home").focus({ preventScroll: true }));

/** Until `showHits`, the old cards take no keys or marks. @param {boolean} staysVisible */
export function leaveList(staysVisible) {
  byId("results").hidden ||= !staysVisible;
  byId("results").ariaBusy = "true";
  byId("hits").inert = true;
  byId("checking").textContent = "";
  list.undoable = [];
  beginsOnArrival = false;
}

/** With `keepsPlace`, the hits down to the current one stay as they are. @param {Found} found */
export function showHits(found, keepsPlace = false) {
  const kept = keepsPlace && cards.current ? cards.shown.slice(0, cards.shown.indexOf(cards.current) + 1) : [];
  const [known, facts] = [new Set(kept.map(identityOf)), new Map(found.recordings.map((own) => [own.id, own.facts]))];
  const added = found.hits.filter((hit) => !known.has(identityOf(hit)));
  visible.disconnect();
  byId("hits").replaceChildren(...kept.map((hit) => hit.card), ...added.map((hit) => makeCard(hit, facts.get(hit.recording_id) ?? [])));
  cards.shown = [...kept, ...added];
  for (const hit of cards.shown.filter((shown) => !shown.peaks || added.includes(shown))) visible.observe(hit.card);
  list.found = Object.assign(found, { hits: cards.shown, recordings: [...(kept.length && list.found?.recordings || []), ...found.recordings] });
  // No hit is chosen for the reader, so that no key can mark one by mistake.
  if (!keepsPlace) cards.select(cards.shown.find((hit) => keyOf(hit) === state.address.get("at")), false);
  Object.assign(byId("results"), { hidden: false, ariaBusy: "false" });
  byId("hits").inert = false;
  byId("reorder").hidden = byId("improve").hidden = byId("moved").hidden = true;
  field("extent").value = "likely";
  showStatus();
  if (beginsOnArrival && !cards.current) cards.move(1);
}

/** Gives the cards their new words, and perhaps scores. They keep their order until the reader asks. @param {Hit[]} hits */
export function updateHits(hits) {
  const latest = new Map(hits.map((hit) => [identityOf(hit), hit]));
  for (const hit of cards.shown) {
    const { score, decision, before, within, after, is_rough, is_checked, speaker, reply } = latest.get(identityOf(hit)) ?? hit;
    cards.showReading(Object.assign(hit, { score, decision, before, within, after, is_rough, is_checked, speaker, reply }));
  }
  showStatus(true);
  byId("reorder").hidden = !cards.shown.some((hit, n) => n && hit.query === cards.shown[n - 1].query && hit.score > cards.shown[n - 1].score + 0.05) || state.address.has("marks");
}

/** With `keepsRoom`, a line that no longer holds leaves its space, so that the cards do not move. */
function showStatus(keepsRoom = false) {
  const { hidden, tells_likely, failures = [], warnings = [] } = list.found ?? {};
  const [likely, count] = [cards.shown.filter((hit) => hit.score >= 0.5), cards.shown.length];
  const isTopic = count > 0 && cards.shown.every((hit) => hit.method === "topic");
  const status = isTopic ? `${likely.length} of ${count} passages fit well. Their scores are not probabilities.` : `${likely.length} likely of ${count} hits${hidden ? `; ${hidden} more are likely` : ""}`;
  byId("status").textContent = byId("status").title = state.address.has("marks") ? `${likely.length} right of ${count} marked` : status;
  byId("extent").hidden = !hidden;
  byId("extent-shown").textContent = `Only these ${count}`;
  const queries = count ? cards.shown.map((hit) => hit.query) : state.address.getAll("term");
  const unlikely = tells_likely ? [...new Set(queries)].filter((query) => !likely.some((hit) => hit.query === query)) : [];
  const lines = [caveats(unlikely, failures, count > 0), ...warnings].join(" ").trim();
  byId("unlikely").style.visibility = lines ? "" : "hidden";
  if (lines || !keepsRoom) byId("unlikely").textContent = lines;
}

/** @param {Hit} hit @param {string[][]} facts */
function makeCard(hit, facts) {
  const isPassage = hit.method === "topic";
  hit.clip_s = [Math.max(0, hit.start_s - (isPassage ? 0.2 : PADDING_S)), hit.end_s + (isPassage ? 0.2 : PADDING_S)];
  const card = cards.make(hit, facts);
  const cite = button("Cite", () => copyCitation(hit, true, cite), { className: "cite" });
  const keep = button("Keep", () => keepQuotation(hit, true, keep).finally(focusHits), { className: "keep writes", title: "As a quotation" });
  const filters = [...state.address].filter(([name]) => ["filter", "said_by", "not_said_by"].includes(name));
  const alike = isPassage ? link("More like this", [["topic", `${hit.recording_id}:${hit.start_s}-${hit.end_s}`], ...filters]) : "";
  const open = button("Open recording", () => openRecording(hit), { className: "open" });
  card.append(element("div", { className: "footer" }, partOf(hit, ".facts"), alike, open, linkToClip(element("a", {}, "Clip"), clipOf(hit)), cite, keep));
  cards.showMark(hit);
  offerSpelling(hit);
  return card;
}

/** @param {{ recording_id: string, channel: number, start_s: number }} place */
export function openRecording({ recording_id, channel, start_s }) {
  change((address) => Object.entries({ open: recording_id, open_channel: channel, open_s: start_s }).map(([name, value]) => address.set(name, `${value}`)));
}

/** @param {Hit} hit */
async function loadWaveform(hit) {
  try {
    hit.peaks = await json("/page/peaks", clipOf(hit), undefined, state.screen.signal);
    cards.drawWaveform(hit);
  } catch (error) {
    const code = codeOf(error);
    if (["cancelled", "no_server", "no_token", "in_use"].includes(code)) return showProblem(error);
    cards.showSilence(hit, SILENCES[code] ?? /** @type {Error} */ (error).message);
    if (code in SILENCES && state.overview.sees_disk) byId("moved").hidden = false;
  }
}

/** @type {import("./card.js").Actions["play"]} */
function play(hit, from_s, until_s) {
  return player.play(hit, hit, from_s, until_s, (seconds) => cards.showCursor(hit, seconds));
}

/** @param {Hit} hit */
function toggle(hit) {
  if (player.isPlaying(hit)) player.stop();
  else play(hit, ...hit.clip_s);
}

/** @param {Hit} hit @param {boolean | null} correct */
function mark(hit, correct) {
  if (state.overview.read_only) return;
  list.undoable.push([hit, hit.mark]);
  save(hit, correct);
}

/** @param {Hit} hit @param {boolean | null} correct */
async function save(hit, correct) {
  const before = hit.mark;
  /** @param {boolean | null} mark */
  const show = (mark) => (cards.showMark(Object.assign(hit, { mark })), offerSpelling(hit));
  show(correct);
  byId("improve").hidden = byId("search").hidden || isStoredList();
  await send({ path: "/api/judgments", body: { ...Object.fromEntries(PLACE.map((name) => [name, hit[name]])), correct } }).catch((error) => {
    show(before);
    showProblem(new Error(`The mark was not saved. ${error.message}`));
  });
}

/** A right hit whose text has other words can take those that were sought. @param {Hit} hit */
function offerSpelling(hit) {
  hit.card.querySelector(".spell")?.remove();
  /** @param {string} text */
  const plain = (text) => text.normalize().toLowerCase().replace(/['’]s\b|[^\p{L}\p{M}\p{N} ]/gu, "").trim();
  const isName = hit.query === state.address.get("term")?.trim() && !/[*|"\d]|\b(OR|AND|NOT|NEAR)\b/.test(hit.query);
  if (!hit.mark || !isName || hit.is_rough || !hit.within || plain(hit.within).includes(plain(hit.query))) return;
  const { recording_id, channel, start_s, end_s } = hit;
  const spell = async () => {
    hit.within = await send({ path: "/page/spelling", body: { span: { recording_id, channel, start_s, end_s }, name: hit.query } });
    cards.showReading(hit);
    offerSpelling(hit);
    hit.card.focus({ preventScroll: true });
  };
  partOf(hit, ".heard").append(button(`Spell it “${hit.query}”`, spell, { className: "spell writes" }));
}

function undo() {
  const step = list.undoable.pop();
  if (!step) return;
  save(...step);
  if (step[0].card.isConnected) cards.select(step[0]);
}

const toTheBox = () => (field("term").focus(), field("term").select());

/** Any letter that is no key of the list begins a new term. If it ends a burst of them, they were all a word. @param {KeyboardEvent} event */
function typeInTheBox(event) {
  if (!/^[\p{L}\p{N}]$/u.test(event.key)) return;
  const letters = event.timeStamp < burst.atMs + TYPING_MS ? burst.letters : "";
  while (letters && list.undoable.length > burst.marks) undo();
  burst.letters = "";
  player.stop();
  field("term").focus();
  field("term").value = letters;
}

/** @type {(letter: string, act: () => unknown) => (event: KeyboardEvent) => unknown} */
const onLetter = (letter, act) => (event) => {
  const goesOn = event.timeStamp < burst.atMs + TYPING_MS && burst.letters !== "";
  if (goesOn && "oq".includes(letter)) return typeInTheBox(event), (field("term").value += event.key);
  Object.assign(burst, { letters: (goesOn ? burst.letters : "") + event.key, atMs: event.timeStamp, marks: goesOn ? burst.marks : list.undoable.length });
  return act();
};

const { arrowdown, ...ofAHit } = { ...cards.keys(), z: undo, o: () => cards.current && openRecording(cards.current), q: () => cards.current && partOf(cards.current, ".keep").click() };
const begin = () => (isLive() ? cards.move(1) : (beginsOnArrival = true));
bindKeys("#term", { arrowdown: () => (isLive() ? (cards.current ? cards.select(cards.current) : begin()) : byId("searching").hidden || (focusHits(), begin())) });
bindKeys("main :is(input, select, textarea)", { escape: () => isLive() && focusHits() });
bindPageKeys({
  applies: () => isLive() && cards.current !== null,
  keys: { ...Object.fromEntries(Object.entries(ofAHit).map(([key, act]) => [key, /^[a-z]$/.test(key) ? onLetter(key, act) : act])), arrowdown, "/": toTheBox },
  otherwise: typeInTheBox,
});
// While a list is on its way, keys are meant for it, so none goes into the box.
bindPageKeys({ applies: () => !byId("search").hidden && !byId("searching").hidden, keys: { arrowdown: begin, " ": begin, "/": toTheBox }, otherwise: () => {} });
bindPageKeys({ applies: isLive, keys: { arrowdown: begin, " ": begin, enter: begin, "/": toTheBox }, otherwise: typeInTheBox });
bindPageKeys({ applies: () => !byId("search").hidden, keys: { "/": toTheBox }, otherwise: typeInTheBox });
