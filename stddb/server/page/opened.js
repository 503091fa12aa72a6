// The part of the state that describes the open recording. Its pieces draw themselves from it.
import { Latest } from "./server.js";

/** @typedef {{ channel: number, start_s: number, end_s: number, speaker: string }} Turn */
/** @typedef {{ speaker: string, speech_s: number, first_s: number, suggestion: string | null }} Speaker */
/** @typedef {"opened" | "position" | "selection" | "turns" | "speakers" | "edited" | "closed"} Topic */

const COLOURS = ["#1f77b4", "#e08214", "#2ca02c", "#9467bd", "#d62728", "#17a2b8", "#8c564b", "#e377c2"];
const changes = new EventTarget();

export const opened = {
  recording_id: "",
  channel: 1,
  duration_s: 0,
  position_s: 0,
  /** From where it was begun to where it was ended. */
  selection: /** @type {number[] | null} */ (null),
  hits: /** @type {import("./card.js").Hit[]} */ ([]),
  redactions: /** @type {number[][]} */ ([]),
  turns: /** @type {Turn[]} */ ([]),
  speakers: /** @type {Speaker[]} */ ([]),
  /** Its signal is cancelled when the recording is closed. */
  requests: new Latest(),
};

/** @param {Topic} topic @param {() => unknown} listener */
export const onRecording = (topic, listener) => changes.addEventListener(topic, listener);

/** @param {Topic} topic @param {Partial<typeof opened>} values */
export function update(topic, values = {}) {
  Object.assign(opened, values);
  changes.dispatchEvent(new Event(topic));
}

export const track = () => ({ recording_id: opened.recording_id, channel: opened.channel });
export const turnsHere = () => opened.turns.filter((turn) => turn.channel === opened.channel);

/** @param {string} name */
export const colourOf = (name) => COLOURS[opened.speakers.findIndex(({ speaker }) => speaker === name) % COLOURS.length];

export function selectedSpan() {
  if (!opened.selection) return null;
  const [start_s, end_s] = [Math.max(0, Math.min(...opened.selection)), Math.min(opened.duration_s, Math.max(...opened.selection))];
  return start_s < end_s ? { ...track(), start_s, end_s } : null;
}
