// The list of hits: listening, marking and undoing.
import { byId, Cards, caveats, partOf, PLACE } from "./card.js";
import { button, element, field, showProblem } from "./dom.js";
import { bindKeys, bindPageKeys } from "./keys.js";
import * as player from "./player.js";
import { copyCitation, linkToClip } from "./quoting.js";
import { codeOf, json, post, Queue } from "./server.js";
import { change, isStoredList, note, state } from "./store.js";

/** @typedef {import("./card.js").Hit} Hit */
/**
 * @typedef {object} Found
 * @property {Hit[]} hits
 * @property {{ id: string, facts: string[][] }[]} recordings
 * @property {string[]} unlikely The queries that have no likely hit.
 * @property {string[]} failures
 * @property {string[]} [warnings]
 * @property {string} [hidden] How many likely hits the list lacks.
 */

const PADDING_S = 1.5;
const SILENCES = /** @type {Record<string, string>} */ ({ audio_moved: "The audio has moved", audio_changed: "The audio has changed since it was added" });
const cards = new Cards({ play, toggle, mark, selected: (hit) => state.address.has("open") || note("at", keyOf(hit)) });
export const marking = new Queue();
export const list = {
  found: /** @type {Found | null} */ (null),
  /** This list's marks, each with the one that it replaced. */
  undoable: /** @type {[Hit, boolean | null][]} */ ([]),
  /** It counts the marks that have been made, so that a list can tell if it is out of date. */
  marksMade: 0,
};
const visible = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    visible.unobserve(target);
    for (const hit of cards.shown.filter((shown) => shown.card === target)) loadWaveform(hit);
  }
}, { rootMargin: "300px" });

/** @param {Hit} hit */
const clipOf = ({ recording_id, channel, clip_s }) => ({ recording_id, channel, start_s: clip_s[0], end_s: clip_s[1] });
/** @param {Hit} hit */
const keyOf = (hit) => `${hit.recording_id} ${hit.channel} ${Math.round(5 * hit.start_s)}`;
/** @param {Hit} hit */
const identityOf = (hit) => `${hit.query} ${keyOf(hit)}`;
const isLive = () => !byId("results").hidden && byId("results").ariaBusy !== "true";

export const shownHits = () => cards.shown;

/** The first hit is not scrolled to, or a phone would lose sight of the box. */
export const focusHits = () => (cards.current === cards.shown[0] ? cards.current?.card.focus({ preventScroll: true }) : cards.select(cards.current));

/** Until `showHits`, the old cards take no keys or marks. @param {boolean} staysVisible */
export function leaveList(staysVisible) {
  byId("results").hidden ||= !staysVisible;
  byId("results").ariaBusy = "true";
  byId("hits").inert = true;
  byId("checking").textContent = "";
  list.undoable = [];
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
  // If the hit that was current is gone, none is, so that no key marks another by mistake.
  const at = state.address.get("at");
  if (!keepsPlace) cards.select(at ? cards.shown.find((hit) => keyOf(hit) === at) : cards.shown[0], false);
  Object.assign(byId("results"), { hidden: false, ariaBusy: "false" });
  byId("hits").inert = false;
  byId("reorder").hidden = byId("improve").hidden = byId("moved").hidden = true;
  byId("unlikely").textContent = [caveats(found.unlikely, found.failures), ...(found.warnings ?? [])].join(" ").trim();
  byId("unlikely").style.visibility = "";
  showStatus();
}

/** Gives the cards their new scores and words. They keep their order until the reader asks. @param {Hit[]} hits */
export function updateHits(hits) {
  const latest = new Map(hits.map((hit) => [identityOf(hit), hit]));
  for (const hit of cards.shown) {
    const { score, decision, before, within, after, is_rough, is_checked, speaker } = latest.get(identityOf(hit)) ?? hit;
    cards.showReading(Object.assign(hit, { score, decision, before, within, after, is_rough, is_checked, speaker }));
  }
  showStatus();
  const hasCaveats = list.found?.failures.length || list.found?.warnings?.length;
  byId("reorder").hidden = !cards.shown.some((hit, n) => n && hit.query === cards.shown[n - 1].query && hit.score > cards.shown[n - 1].score + 0.05) || state.address.has("marks");
  byId("unlikely").style.visibility = cards.shown.some((hit) => hit.score >= 0.5) && !hasCaveats ? "hidden" : "";
}

function showStatus() {
  const [likely, hidden] = [cards.shown.filter((hit) => hit.score >= 0.5).length, list.found?.hidden];
  const more = hidden ? `; ${hidden} more are likely` : "";
  byId("status").textContent = state.address.has("marks") ? `${likely} right of ${cards.shown.length} marked` : `${likely} likely of ${cards.shown.length} hits${more}`;
  byId("extent").hidden = !hidden;
  byId("extent").replaceChildren(new Option("All likely hits", "likely"), new Option(`Only these ${cards.shown.length}`, "shown"));
}

/** @param {Hit} hit @param {string[][]} facts */
function makeCard(hit, facts) {
  hit.clip_s = [Math.max(0, hit.start_s - PADDING_S), hit.end_s + PADDING_S];
  const card = cards.make(hit, facts);
  const clip = linkToClip(element("a", {}, "Clip"), clipOf(hit));
  const cite = button("Cite", () => copyCitation({ ...clipOf(hit), start_s: hit.start_s, end_s: hit.end_s }, cite), { className: "cite" });
  card.append(element("div", { className: "footer" }, partOf(hit, ".facts"), button("Open recording", () => openRecording(hit), { className: "open" }), clip, cite));
  cards.showMark(hit);
  if (!state.overview.read_only) offerSpelling(hit);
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
  /** @type {[Hit, boolean | null]} */
  const step = [hit, hit.mark];
  list.undoable.push(step);
  save(hit, () => {
    step[1] = hit.mark; // another mark of this hit may have been on its way
    return correct;
  });
}

/** A button shows its mark only once that is on the disk. @param {Hit} hit @param {() => boolean | null} verdict Asked when its turn comes. */
function save(hit, verdict) {
  marking.add(async () => {
    const correct = verdict();
    await post("/api/judgments", { ...Object.fromEntries(PLACE.map((name) => [name, hit[name]])), correct });
    hit.mark = correct;
    list.marksMade++;
    cards.showMark(hit);
    offerSpelling(hit);
    byId("improve").hidden = byId("search").hidden || isStoredList();
  }).catch((error) => showProblem(Object.assign(error, { message: `The mark was not saved. ${error.message}` })));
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
    hit.within = await json("/page/spelling", {}, { span: { recording_id, channel, start_s, end_s }, name: hit.query });
    cards.showReading(hit);
    offerSpelling(hit);
    hit.card.focus({ preventScroll: true });
  };
  partOf(hit, ".heard").append(button(`Spell it “${hit.query}”`, () => marking.add(spell).catch(showProblem), { className: "spell" }));
}

/** It goes back at once, though that mark may not be saved yet, so that the next key meets the right hit. */
function undo() {
  const step = list.undoable.pop();
  if (!step) return;
  save(step[0], () => step[1]);
  if (step[0].card.isConnected) cards.select(step[0]);
}

const toTheBox = () => (field("term").focus(), field("term").select());

/** Any other letter begins a new term. @param {KeyboardEvent} event */
const typeInTheBox = (event) => /^[\p{L}\p{N}]$/u.test(event.key) && toTheBox();

bindKeys("#term", { arrowdown: () => isLive() && cards.select(cards.current ?? cards.shown[0]) });
bindKeys("main :is(input, select, textarea)", { escape: () => isLive() && focusHits() });
bindPageKeys({
  applies: isLive,
  keys: { ...cards.keys(), z: undo, o: () => cards.current && openRecording(cards.current), "/": toTheBox },
  otherwise: typeInTheBox,
});
bindPageKeys({ applies: () => !byId("search").hidden, keys: { "/": toTheBox }, otherwise: typeInTheBox });
