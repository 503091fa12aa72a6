// Playing the open recording, and moving about in it.
import { byId, clock } from "./card.js";
import { onRecording, opened, selectedSpan, track, update } from "./opened.js";
import * as player from "./player.js";

/** @param {number} seconds */
export const moveTo = (seconds) => update("position", { position_s: Math.max(0, Math.min(seconds, opened.duration_s)) });
export const isPlaying = () => player.isPlaying(opened);

/** @param {number} seconds */
export function seek(seconds) {
  const wasPlaying = isPlaying();
  player.stop();
  update("selection", { selection: null });
  moveTo(seconds);
  if (wasPlaying) togglePlay();
}

export function togglePlay() {
  if (isPlaying()) return player.stop();
  const { start_s, end_s } = selectedSpan() ?? { start_s: opened.position_s, end_s: opened.duration_s };
  if (start_s >= end_s) return;
  player.play(opened, track(), start_s, end_s, (seconds) => {
    byId("recording-play").textContent = seconds === null ? "Play" : "Pause";
    if (seconds !== null) moveTo(seconds);
  });
}

byId("recording-play").onclick = togglePlay;
byId("next-hit").onclick = () => seek((opened.hits.find((hit) => hit.start_s > opened.position_s + 1.01) ?? opened.hits[0]).start_s - 1);
onRecording("position", () => (byId("position").textContent = `${clock(opened.position_s)} of ${clock(opened.duration_s)}`));
