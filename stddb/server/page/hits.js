// The list of hits: listening, marking and taking away.
import { ask, element, json, overview } from "./common.js";
import * as player from "./player.js";
import { copyCitation, linkToClip } from "./quoting.js";
import { openRecording } from "./recording.js";

const PADDING_S = 1.5;
const cards = new Cards({ play, toggle, mark });
const undone = [];
let saving = Promise.resolve();
const visible = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    visible.unobserve(target);
    loadWaveform(cards.shown.find((hit) => hit.card === target));
  }
}, { rootMargin: "300px" });

const clipOf = (hit) => ({ recording_id: hit.recording_id, channel: hit.channel, start_s: hit.clip_s[0], end_s: hit.clip_s[1] });
const keyOf = (hit) => `${hit.recording_id} ${hit.channel} ${Math.round(5 * hit.start_s)}`;

export const allSaved = () => saving;

// With `keepsPlace`, the hits down to the current one stay as they are, and only the rest change.
export function showHits({ hits, recordings, unlikely, failures, hidden }, keepsPlace = false) {
  const kept = keepsPlace ? cards.shown.slice(0, cards.shown.indexOf(cards.current) + 1) : [];
  const [known, facts] = [new Set(kept.map(keyOf)), new Map(recordings.map((own) => [own.id, own.facts]))];
  const added = hits.filter((hit) => !known.has(keyOf(hit)));
  for (const hit of cards.shown.slice(kept.length)) {
    visible.unobserve(hit.card);
    hit.card.remove();
  }
  cards.shown = [...kept, ...added];
  for (const hit of added) byId("hits").append(makeCard(hit, facts.get(hit.recording_id)));
  if (!keepsPlace) cards.select(cards.shown[0], false);
  byId("status").dataset.more = hidden ? `; ${hidden} more are likely` : "";
  showStatus();
  byId("unlikely").textContent = caveats(unlikely, failures);
  byId("results").hidden = false;
  byId("unlikely").dataset.isPartial = failures.length ? "yes" : "";
  byId("unlikely").style.visibility = "";
  byId("reorder").hidden = byId("improve").hidden = byId("moved").hidden = true;
}

export const shownHits = () => cards.shown;

// Gives the cards their new scores and words. They keep their order until the reader asks.
export function updateHits(hits) {
  const latest = new Map(hits.map((hit) => [keyOf(hit), hit]));
  for (const hit of cards.shown.filter((shown) => latest.has(keyOf(shown)))) {
    const { score, decision, before, within, after, is_rough, is_checked, speaker } = latest.get(keyOf(hit));
    cards.showReading(Object.assign(hit, { score, decision, before, within, after, is_rough, is_checked, speaker }));
  }
  showStatus();
  byId("reorder").hidden = !cards.shown.some((hit, n) => n && hit.score > cards.shown[n - 1].score + 0.05);
  byId("unlikely").style.visibility = cards.shown.some((hit) => hit.score >= 0.5) && !byId("unlikely").dataset.isPartial ? "hidden" : "";
}

function showStatus() {
  const likely = cards.shown.filter((hit) => hit.score >= 0.5).length;
  byId("status").textContent = `${likely} likely of ${cards.shown.length} hits${byId("status").dataset.more}`;
}

export const focusHits = () => cards.current?.card.focus({ preventScroll: true });

function makeCard(hit, facts) {
  hit.clip_s = [Math.max(0, hit.start_s - PADDING_S), hit.end_s + PADDING_S];
  const card = cards.make(hit, facts);
  const clip = linkToClip(element("a", {}, "Clip"), clipOf(hit));
  const span = { ...clipOf(hit), start_s: hit.start_s, end_s: hit.end_s };
  const cite = element("button", { className: "cite", onclick: () => copyCitation(span, cite) }, "Cite");
  const open = element("button", { className: "open", onclick: () => openRecording(hit, cards.shown) }, "Open recording");
  card.append(element("div", { className: "footer" }, card.querySelector(".facts"), open, clip, cite));
  cards.showMark(hit);
  visible.observe(card);
  return card;
}

async function loadWaveform(hit) {
  if (!hit) return;
  try {
    hit.peaks = await json("/page/peaks", clipOf(hit));
    cards.drawWaveform(hit);
  } catch (error) {
    const hasMoved = error.message.includes("has moved");
    cards.showSilence(hit, hasMoved ? "The audio has moved" : error.message);
    byId("moved").hidden &&= !(hasMoved && overview.sees_disk);
  }
}

function play(hit, from_s, until_s) {
  return player.play(hit, hit, from_s, until_s, (seconds) => cards.showCursor(hit, seconds));
}

function toggle(hit) {
  if (player.isPlaying(hit)) player.stop();
  else play(hit, ...hit.clip_s);
}

// Marks go one after another, and a button shows its mark only once that is on the disk.
function mark(hit, correct, isUndo = false) {
  if (overview.read_only) return;
  const saved = saving.then(async () => {
    await ask("/api/judgments", {}, { ...Object.fromEntries(PLACE.map((name) => [name, hit[name]])), correct });
    if (!isUndo) undone.push([hit, hit.mark]);
    hit.mark = correct;
    cards.showMark(hit);
    byId("improve").hidden = byId("search").hidden;
  });
  saving = saved.catch((error) => (byId("problem").textContent = `The mark was not saved: ${error.message}`));
}

async function undo() {
  await saving;
  if (undone.length === 0) return;
  const [hit, earlier] = undone.pop();
  mark(hit, earlier, true);
  if (hit.card.isConnected) cards.select(hit);
}

cards.listen({
  z: undo,
  o: (hit) => hit && openRecording(hit, cards.shown),
  "/": () => (byId("term").focus(), byId("term").select()),
});
