// The open recording's waveform, with its time scale, hits, turns and selection.
import { byId, clock } from "./card.js";
import { field } from "./dom.js";
import { bindKeys } from "./keys.js";
import { colourOf, onRecording, opened, selectedSpan, track, turnsHere, update } from "./opened.js";
import { json, Latest, pause } from "./server.js";
import { isPlaying, seek, togglePlay } from "./transport.js";

const FIRST_VIEW_S = 20, NARROWEST_S = 1;
const TICKS_S = [0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
const LABEL_PX = 80, SETTLING_MS = 60;
const canvas = /** @type {HTMLCanvasElement} */ (byId("wave"));
const view = { start_s: 0, length_s: 1, peaks: { start_s: 0, end_s: 0, heights: /** @type {number[]} */ ([]) } };
const loading = new Latest();

/** @param {number} start_s @param {number} length_s */
async function show(start_s, length_s) {
  view.length_s = Math.min(opened.duration_s, Math.max(NARROWEST_S, length_s));
  view.start_s = Math.max(0, Math.min(start_s, opened.duration_s - view.length_s));
  Object.assign(byId("scroll"), { max: opened.duration_s - view.length_s, value: view.start_s });
  draw();
  const signal = AbortSignal.any([loading.renew(), opened.requests.signal]);
  const span = { start_s: view.start_s, end_s: view.start_s + view.length_s };
  if (view.peaks.heights.length) await pause(SETTLING_MS);
  view.peaks = { ...span, heights: await json("/page/peaks", { ...track(), ...span, bars: Math.ceil(canvas.clientWidth / 2) || 1 }, undefined, signal) };
  draw();
}

function draw() {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => size * devicePixelRatio);
  const pen = /** @type {CanvasRenderingContext2D} */ (Object.assign(canvas, { width, height }).getContext("2d"));
  const [colours, selection] = [getComputedStyle(canvas), selectedSpan()];
  /** @param {number} seconds */
  const x = (seconds) => ((seconds - view.start_s) / view.length_s) * width;
  /** @type {(colour: string, alpha: number, from_s: number, to_s: number, top?: number, size?: number) => void} */
  const fill = (colour, alpha, from_s, to_s, top = 0, size = height) => {
    [pen.fillStyle, pen.globalAlpha] = [colours.getPropertyValue(colour) || colour, alpha];
    pen.fillRect(x(from_s), top, Math.max(devicePixelRatio * (size === height ? 2 : 1), x(to_s) - x(from_s)), size);
  };
  for (const hit of opened.hits.filter(({ channel }) => channel === opened.channel)) {
    fill("--hit", 0.3 + 0.7 * hit.score, hit.start_s, hit.end_s);
    fill("--accent", 0.3 + 0.7 * hit.score, hit.start_s, hit.end_s + view.length_s / 300, 0, height / 16);
  }
  view.peaks.heights.forEach((peak, n, all) => {
    const step = (view.peaks.end_s - view.peaks.start_s) / all.length;
    const from_s = view.peaks.start_s + n * step;
    fill("--faint", 1, from_s, from_s + step / 2, (height * (22 - peak)) / 44, (height * peak) / 22);
  });
  for (const turn of turnsHere().filter((turn) => turn.end_s > view.start_s && x(turn.start_s) < width)) {
    fill(colourOf(turn.speaker), 1, turn.start_s, turn.end_s, (15 * height) / 16, height / 16);
  }
  for (const [start_s, end_s] of opened.redactions) fill("--ink", 0.85, start_s, end_s, (3 * height) / 8, height / 4);
  if (selection) fill("--accent", 0.25, selection.start_s, selection.end_s);
  fill("--wrong", 1, opened.position_s, opened.position_s);
  const step_s = TICKS_S.find((tick_s) => (tick_s / view.length_s) * canvas.clientWidth >= LABEL_PX) ?? view.length_s;
  pen.font = `${11 * devicePixelRatio}px ${colours.fontFamily}`;
  for (let n = Math.ceil(view.start_s / step_s); x(n * step_s) < width; n++) {
    fill("--ink", 0.8, n * step_s, n * step_s, 0, height / 7);
    pen.fillText(clock(n * step_s).replace(/^0:|\.0$/g, ""), x(n * step_s) + 3 * devicePixelRatio, height / 7);
  }
}

/** @param {number} factor */
function zoom(factor, around_s = opened.position_s) {
  const length_s = Math.max(NARROWEST_S, view.length_s * factor);
  show(around_s - ((around_s - view.start_s) * length_s) / view.length_s, length_s);
}

/** @param {MouseEvent} event */
const secondsAt = (event) => view.start_s + Math.max(0, Math.min(1, event.offsetX / canvas.clientWidth)) * view.length_s;

/** @param {number} direction */
function extendSelection(direction) {
  const [from_s, to_s] = opened.selection ?? [opened.position_s, opened.position_s];
  update("selection", { selection: [from_s, to_s + direction * Math.max(0.1, view.length_s / 200)] });
}

canvas.onpointerdown = (/** @type {PointerEvent} */ down) => {
  canvas.setPointerCapture(down.pointerId);
  const from_s = secondsAt(down);
  seek(from_s);
  canvas.onpointermove = (event) => Math.abs(event.clientX - down.clientX) > 3 && update("selection", { selection: [from_s, secondsAt(event)] });
  canvas.onpointerup = canvas.onpointercancel = () => (canvas.onpointermove = null);
};
canvas.onwheel = (/** @type {WheelEvent} */ event) => (event.preventDefault(), zoom(Math.exp(event.deltaY / 400), secondsAt(event)));
bindKeys("#wave, #recording", {
  " ": togglePlay,
  "+": () => zoom(0.5),
  "=": () => zoom(0.5),
  "-": () => zoom(2),
  arrowleft: () => seek(opened.position_s - view.length_s / 40),
  arrowright: () => seek(opened.position_s + view.length_s / 40),
  "shift+arrowleft": () => extendSelection(-1),
  "shift+arrowright": () => extendSelection(1),
});
byId("scroll").oninput = () => show(Number(field("scroll").value), view.length_s);
byId("zoom-in").onclick = () => zoom(0.5);
byId("zoom-out").onclick = () => zoom(2);
byId("zoom-all").onclick = () => show(0, opened.duration_s);
onRecording("opened", () => {
  view.peaks.heights = [];
  canvas.ariaValueMax = `${opened.duration_s}`;
  canvas.focus();
  show(opened.position_s - FIRST_VIEW_S / 2, FIRST_VIEW_S);
});
onRecording("position", () => {
  const { position_s } = opened;
  if (!isPlaying()) Object.assign(canvas, { ariaValueNow: position_s, ariaValueText: clock(position_s) });
  if (position_s < view.start_s || position_s > view.start_s + view.length_s) show(position_s - view.length_s / 10, view.length_s);
  else draw();
});
onRecording("selection", draw);
onRecording("turns", draw);
onRecording("edited", () => show(view.start_s, view.length_s));
