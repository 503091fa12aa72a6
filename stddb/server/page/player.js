// Plays any stretch of any recording. The server decodes it, a piece at a time.
import { ask, pause } from "./server.js";

/** @typedef {{ owner: object, follow: (seconds: number | null) => void, gain: GainNode, origin: number, speed: number, until_s: number, loading: AbortController }} Playing */

const FIRST_PIECE_S = 4;
const PIECE_S = 20;
const MOST_GAIN = 8;
/** @type {AudioContext} */
let context;
/** @type {Playing | null} */
let playing = null;

/** @param {object} owner */
export const isPlaying = (owner) => playing?.owner === owner;

export function stop() {
  const last = playing;
  playing = null;
  last?.loading.abort();
  last?.gain.disconnect();
  last?.follow(null);
}

/**
 * `follow` is told the position in seconds for each frame of the screen, and null at the end.
 * @type {(owner: object, track: { recording_id: string, channel: number, speed?: number }, from_s: number, until_s: number, follow: Playing["follow"]) => Promise<void>}
 */
export async function play(owner, { recording_id, channel, speed = 1 }, from_s, until_s, follow) {
  stop();
  context ??= new AudioContext();
  context.resume();
  const own = (playing = { owner, follow, gain: context.createGain(), origin: 0, speed, until_s, loading: new AbortController() });
  own.gain.connect(context.destination);
  for (let start_s = Math.max(0, from_s), isFirst = true; start_s < own.until_s && playing === own; isFirst = false) {
    const end_s = Math.min(until_s, start_s + (isFirst ? FIRST_PIECE_S : PIECE_S));
    const response = await ask("/api/audio", { recording_id, channel, start_s, end_s, speed }, undefined, own.loading.signal).catch((error) => {
      if (playing === own) stop();
      throw error;
    });
    const buffer = await context.decodeAudioData(await response.arrayBuffer());
    if (playing !== own) return;
    if (isFirst) begin(own, buffer, start_s);
    own.origin = Math.max(own.origin, context.currentTime - start_s / speed); // after a late piece
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(own.gain);
    source.start(own.origin + start_s / speed);
    if (speed * buffer.duration < end_s - start_s - 0.1) own.until_s = start_s + speed * buffer.duration;
    await pause(1000 * (own.origin + end_s / speed - context.currentTime - FIRST_PIECE_S));
    start_s = end_s;
  }
}

/** @param {Playing} own @param {AudioBuffer} buffer @param {number} start_s */
function begin(own, buffer, start_s) {
  const peak = buffer.getChannelData(0).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  // A short clip can be turned up safely; what follows it in a recording may be louder.
  own.gain.gain.value = own.until_s - start_s > FIRST_PIECE_S * 2 ? 1 : Math.min(MOST_GAIN, Math.max(1, 0.7 / peak));
  own.origin = context.currentTime + 0.01 - start_s / own.speed;
  const frame = () => {
    if (playing !== own) return;
    const seconds = own.speed * (context.currentTime - own.origin);
    if (seconds >= own.until_s) return stop();
    own.follow(seconds);
    requestAnimationFrame(frame);
  };
  frame();
}
