// One whole recording: a zoomable waveform with its hits, and the words following the sound.
import { ask, download, element, go, json, options, overview } from "./common.js";
import * as player from "./player.js";
import { showQuotation, startQuoting } from "./quoting.js";
import { colourOf, showSpeakers, speakerAt, turnsOf } from "./speakers.js";
import { transcribe, whisperModel } from "./whisper.js";

const FIRST_VIEW_S = 20;
const NARROWEST_S = 1;
const TEXT_S = 60;
const WINDOW_S = 24; // with the passages that it cuts, about one of Whisper's windows
const INTO_A_WORD_S = 0.08; // a word and its turn need not begin at quite the same time
const LONGEST_EXAMPLE_S = 30;
const TICKS_S = [0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
const LABEL_PX = 80;
const canvas = byId("wave");
const view = {};

const place = () => ({ recording_id: view.recording_id, channel: view.channel });

export async function openRecording({ recording_id, channel, start_s }, hits) {
  player.stop();
  const { duration_s, channels } = await json("/page/recording", { recording_id });
  const own = hits.filter((hit) => hit.recording_id === recording_id).sort((a, b) => a.start_s - b.start_s);
  Object.assign(view, { recording_id, channel, duration_s, hits: own, selection: null, peaks: null, text: null });
  byId("recording-name").textContent = recording_id;
  byId("channel").replaceChildren(...channels.map((n) => new Option(`Channel ${n}`, n, false, n === channel)));
  byId("channel").hidden = channels.length < 2;
  byId("next-hit").hidden = own.length === 0;
  options(byId("export-transcript"), "Save the transcript…", overview.transcript_formats);
  canvas.ariaValueMax = duration_s;
  byId("quoted").readOnly = overview.read_only;
  startQuoting({ recording_id, reload: () => view.text && loadText(view.text), fail: showFailure });
  byId("recording").showModal();
  canvas.focus();
  show(start_s - FIRST_VIEW_S / 2, FIRST_VIEW_S);
  moveTo(Math.max(0, start_s - 1));
  await showSpeakers({ recording_id, seek, selectedSpan, fail: showFailure, redraw: () => (draw(), showText()) });
}

function show(start_s, length_s) {
  view.length_s = Math.min(view.duration_s, Math.max(NARROWEST_S, length_s));
  view.start_s = Math.max(0, Math.min(start_s, view.duration_s - view.length_s));
  Object.assign(byId("scroll"), { max: view.duration_s - view.length_s, value: view.start_s });
  draw();
  clearTimeout(view.timer);
  view.timer = setTimeout(loadPeaks, view.peaks ? 60 : 0);
}

async function loadPeaks() {
  const [span, timer] = [{ start_s: view.start_s, end_s: view.start_s + view.length_s }, view.timer];
  const heights = await json("/page/peaks", { ...place(), ...span, bars: Math.ceil(canvas.clientWidth / 2) || 1 });
  if (timer === view.timer) view.peaks = { ...span, heights };
  draw();
}

function draw() {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => size * devicePixelRatio);
  const pen = Object.assign(canvas, { width, height }).getContext("2d");
  const x = (seconds) => ((seconds - view.start_s) / view.length_s) * width;
  const fill = (colour, alpha, from_s, to_s, top = 0, size = height) => {
    [pen.fillStyle, pen.globalAlpha] = [colours.getPropertyValue(colour) || colour, alpha];
    pen.fillRect(x(from_s), top, Math.max(devicePixelRatio * (size === height ? 2 : 1), x(to_s) - x(from_s)), size);
  };
  const colours = getComputedStyle(canvas);
  for (const hit of view.hits.filter((own) => own.channel === view.channel)) {
    fill("--hit", 0.3 + 0.7 * hit.score, hit.start_s, hit.end_s);
    fill("--accent", 0.3 + 0.7 * hit.score, hit.start_s, hit.end_s + view.length_s / 300, 0, height / 16);
  }
  view.peaks?.heights.forEach((peak, n, all) => {
    const step = (view.peaks.end_s - view.peaks.start_s) / all.length;
    const from_s = view.peaks.start_s + n * step;
    fill("--faint", 1, from_s, from_s + step / 2, (height * (22 - peak)) / 44, (height * peak) / 22);
  });
  for (const turn of turnsOf(view.channel).filter((turn) => turn.end_s > view.start_s && x(turn.start_s) < width)) {
    fill(colourOf(turn.speaker), 1, turn.start_s, turn.end_s, (15 * height) / 16, height / 16);
  }
  if (view.selection) fill("--accent", 0.25, ...selected());
  fill("--wrong", 1, view.position_s, view.position_s);
  const step_s = TICKS_S.find((tick_s) => (tick_s / view.length_s) * canvas.clientWidth >= LABEL_PX) ?? view.length_s;
  pen.font = `${11 * devicePixelRatio}px ${colours.fontFamily}`;
  for (let n = Math.ceil(view.start_s / step_s); x(n * step_s) < width; n++) {
    fill("--ink", 0.8, n * step_s, n * step_s, 0, height / 7);
    pen.fillText(clock(n * step_s).replace(/^0:|\.0$/g, ""), x(n * step_s) + 3 * devicePixelRatio, height / 7);
  }
}

const selected = () => [...view.selection].sort((a, b) => a - b);

function selectedSpan() {
  const [start_s, end_s] = view.selection ? selected() : [];
  return view.selection && { ...place(), start_s: Math.max(0, start_s), end_s };
}

function select(selection) {
  view.selection = selection;
  const length_s = selection ? Math.abs(selection[1] - selection[0]) : 0;
  byId("search-selection").disabled = length_s < 0.1 || length_s > LONGEST_EXAMPLE_S;
  draw();
  markChosenWords();
  showQuotation(null);
  clearTimeout(view.quoting);
  if (length_s) view.quoting = setTimeout(() => showQuotation(selectedSpan()).catch(showFailure), 150);
}

function markChosenWords() {
  const [from_s, to_s] = view.selection ? selected() : [0, -1];
  for (const [start_s, word, end_s] of view.text?.words ?? []) {
    word.classList.toggle("chosen", from_s <= (start_s + end_s) / 2 && (start_s + end_s) / 2 <= to_s);
  }
}

// Selecting words selects their sound.
function selectWords({ target }) {
  const selection = getSelection();
  if (target !== document || !byId("recording").open || selection.isCollapsed || !byId("transcript").contains(selection.anchorNode)) return;
  const words = view.text.words.filter(([, word]) => selection.containsNode(word.firstChild, true));
  const span = [words[0]?.[0], Math.max(...words.map(([, , end_s]) => end_s))];
  if (words.length && String(span) !== String(view.selection)) select(span);
}

function moveTo(seconds) {
  const position_s = (view.position_s = Math.max(0, Math.min(seconds, view.duration_s)));
  byId("position").textContent = `${clock(position_s)} of ${clock(view.duration_s)}`;
  if (!player.isPlaying(view)) Object.assign(canvas, { ariaValueNow: position_s, ariaValueText: clock(position_s) });
  const isOutside = position_s < view.start_s || position_s > view.start_s + view.length_s;
  if (isOutside) show(position_s - view.length_s / 10, view.length_s);
  draw();
  followText();
}

function seek(seconds) {
  const wasPlaying = player.isPlaying(view);
  player.stop();
  select(null);
  moveTo(seconds);
  if (wasPlaying) togglePlay();
}

function togglePlay() {
  if (player.isPlaying(view)) return player.stop();
  const [from_s, until_s] = view.selection ? selected() : [view.position_s, view.duration_s];
  if (from_s >= until_s) return;
  player.play(view, place(), from_s, until_s, (seconds) => {
    byId("recording-play").textContent = seconds === null ? "Play" : "Pause";
    if (seconds !== null) moveTo(seconds);
  });
}

const showFailure = (error) => (byId("recording-note").textContent = error.message);

async function followText() {
  const start_s = TEXT_S * Math.floor(view.position_s / TEXT_S);
  if (view.text?.start_s !== start_s) {
    const text = (view.text = { start_s, span: { start_s: Math.max(0, start_s - 5), end_s: start_s + TEXT_S + 10 }, words: [] });
    await loadText(text);
    transcribeAhead(text).catch(showFailure);
  }
  const now = markCurrentWord();
  if (now) byId("transcript").scrollTop = now.offsetTop - 50;
}

// Returns the word, if it was not marked already.
function markCurrentWord() {
  const now = view.text?.words.findLast(([at]) => at <= view.position_s + 0.001)?.[1];
  if (!now || now.classList.contains("now")) return null;
  byId("transcript").querySelector(".now")?.classList.remove("now");
  now.classList.add("now");
  return now;
}

async function loadText(text) {
  const words = await json("/page/words", { ...place(), ...text.span, ...(whisperModel() && { whisper_model: whisperModel() }) });
  if (view.text !== text) return;
  const shown = ([at, , word, source]) => element("span", { className: source === "rough" ? "guess" : "", onclick: () => getSelection().isCollapsed && seek(at) }, word);
  text.words = words.map((word) => [word[0], shown(word), word[1]]);
  text.sources = new Set(words.map(([, , , source]) => source));
  showText();
  const notes = {
    rough: "Words in italics are a rough guess from the sound, and no transcript.",
    whisper: "Whisper wrote these words: check them by ear before you quote.",
    sphinx: "pocketsphinx wrote these words: check them by ear before you quote.",
  };
  byId("recording-note").textContent = [...[...text.sources].flatMap((source) => notes[source] ?? []), "Drag over the words or the waveform to select a stretch."].join(" ");
}

// Each turn begins a line, with its speaker's name.
function showText() {
  let speaking;
  const parts = (view.text?.words ?? []).flatMap(([start_s, word], n) => {
    const speaker = speakerAt(view.channel, start_s + INTO_A_WORD_S) ?? speaking;
    if (speaker === speaking) return [word, " "];
    const label = element("b", {}, (speaking = speaker));
    label.style.borderColor = colourOf(speaker);
    return [n ? element("br") : "", label, word, " "];
  });
  byId("transcript").replaceChildren(...parts);
  markChosenWords();
  markCurrentWord();
}

// Whisper begins where the reader is, goes on to the end of the text, and then takes what came before.
async function transcribeAhead(text) {
  const [here_s, { start_s, end_s }] = [view.position_s, text.span];
  const spans = [[here_s, Math.min(end_s, here_s + WINDOW_S)], [here_s + WINDOW_S, end_s], [start_s, here_s]];
  for (const [from_s, to_s] of spans.filter(([from_s, to_s]) => from_s < Math.min(to_s, view.duration_s))) {
    if (!whisperModel() || view.text !== text || !byId("recording").open) return;
    const [problem] = await json("/page/read", {}, { whisper_model: whisperModel(), span: { ...place(), start_s: from_s, end_s: to_s } });
    if (problem) throw new Error(problem);
    if (view.text === text) await loadText(text);
  }
}

function zoom(factor, around_s = view.position_s) {
  const length_s = Math.max(NARROWEST_S, view.length_s * factor);
  show(around_s - ((around_s - view.start_s) * length_s) / view.length_s, length_s);
}

function secondsAt(event) {
  const share = Math.max(0, Math.min(1, event.offsetX / canvas.clientWidth));
  return view.start_s + share * view.length_s;
}

canvas.onpointerdown = (down) => {
  canvas.setPointerCapture(down.pointerId);
  const from_s = secondsAt(down);
  seek(from_s);
  canvas.onpointermove = (event) => Math.abs(event.clientX - down.clientX) > 3 && select([from_s, secondsAt(event)]);
  canvas.onpointerup = canvas.onpointercancel = () => (canvas.onpointermove = null);
};
canvas.onwheel = (event) => (event.preventDefault(), zoom(Math.exp(event.deltaY / 400), secondsAt(event)));
canvas.onkeydown = (event) => {
  const step = ({ ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? 0) * view.length_s;
  const others = { " ": togglePlay, "+": () => zoom(0.5), "=": () => zoom(0.5), "-": () => zoom(2) };
  if (step && event.shiftKey) select([view.selection?.[0] ?? view.position_s, (view.selection?.[1] ?? view.position_s) + Math.sign(step) * Math.max(0.1, view.length_s / 200)]);
  else if (step) seek(view.position_s + step / 40);
  else if (others[event.key]) others[event.key]();
  else return;
  event.preventDefault();
};
document.addEventListener("selectionchange", selectWords);
byId("scroll").oninput = (event) => show(Number(event.target.value), view.length_s);
byId("recording-play").onclick = togglePlay;
byId("zoom-in").onclick = () => zoom(0.5);
byId("zoom-out").onclick = () => zoom(2);
byId("zoom-all").onclick = () => show(0, view.duration_s);
byId("next-hit").onclick = () => seek((view.hits.find((hit) => hit.start_s > view.position_s + 1.01) ?? view.hits[0]).start_s - 1);
byId("channel").onchange = (event) => {
  Object.assign(view, { channel: Number(event.target.value), text: null });
  seek(view.position_s);
  show(view.start_s, view.length_s);
};
byId("search-selection").onclick = () => {
  const [start_s, end_s] = selected().map((seconds) => Math.max(0, seconds).toFixed(2));
  byId("recording").close();
  go({ like: `${view.recording_id}:${start_s}-${end_s}`, channel: view.channel });
};
byId("recording").onclose = player.stop;
byId("transcribe-recording").onclick = () => {
  byId("recording-note").textContent = "Whisper is transcribing all of it. You can go on working.";
  transcribe(view.recording_id).catch(showFailure);
};
byId("export-transcript").onchange = ({ target }) => {
  const format = target.value;
  target.value = "";
  ask("/page/transcript", {}, { recording_id: view.recording_id, format }).then(download, showFailure);
};
addEventListener("transcribed", () => byId("recording").open && view.text && loadText(view.text));
