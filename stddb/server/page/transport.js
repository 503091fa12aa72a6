// Playing the open recording, and moving about in it. The keys work in the text too.
import { byId, clock } from "./card.js";
import { field } from "./dom.js";
import { bindKeys } from "./keys.js";
import { onRecording, opened, selectedSpan, track, update } from "./opened.js";
import * as player from "./player.js";

const STEP_S = 3, BEFORE_S = 1, AFTER_S = 0.6;
const speeds = /** @type {HTMLSelectElement} */ (byId("speed"));

/** @param {number} seconds */
export const moveTo = (seconds) => update("position", { position_s: Math.max(0, Math.min(seconds, opened.duration_s)) });
export const isPlaying = () => player.isPlaying(opened);

/** @param {number} start_s */
export function playFrom(start_s, end_s = opened.duration_s) {
  if (start_s >= end_s) return;
  moveTo(start_s);
  player.play(opened, { ...track(), speed: Number(speeds.value) }, start_s, end_s, (seconds) => {
    byId("recording-play").textContent = seconds === null ? "Play" : "Pause";
    if (seconds !== null) moveTo(seconds);
  });
}

/** @param {{ start_s: number, end_s: number }} word */
export const playAround = ({ start_s, end_s }) => playFrom(Math.max(0, start_s - BEFORE_S), Math.min(opened.duration_s, end_s + AFTER_S));

/** The selection stays. @param {number} seconds */
function skip(seconds) {
  const wasPlaying = isPlaying();
  player.stop();
  moveTo(opened.position_s + seconds);
  if (wasPlaying) playFrom(opened.position_s);
}

/** @param {number} seconds */
export function seek(seconds) {
  update("selection", { selection: null });
  if (document.activeElement !== byId("transcript")) getSelection()?.removeAllRanges();
  skip(seconds - opened.position_s);
}

export function togglePlay() {
  if (isPlaying()) return player.stop();
  const { start_s, end_s } = selectedSpan() ?? { start_s: opened.position_s, end_s: opened.duration_s };
  playFrom(start_s, end_s);
}

/** @param {number} step */
function changeSpeed(step) {
  speeds.selectedIndex = Math.max(0, Math.min(speeds.length - 1, speeds.selectedIndex + step));
  skip(0);
}

byId("recording-play").onclick = togglePlay;
byId("back").onclick = () => skip(-STEP_S);
field("speed").onchange = () => skip(0);
byId("next-hit").onclick = () => seek((opened.hits.find((hit) => hit.start_s > opened.position_s + 1.01) ?? opened.hits[0]).start_s - 1);
bindKeys("#recording, #recording *", { f1: () => skip(-STEP_S), f2: () => skip(STEP_S), f3: () => changeSpeed(-1), f4: () => changeSpeed(1) });
bindKeys("#transcript", { escape: togglePlay });
onRecording("position", () => (byId("position").textContent = `${clock(opened.position_s)} of ${clock(opened.duration_s)}`));
