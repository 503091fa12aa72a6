"use strict";
// All of the user's text goes in through textContent, so none of it is ever markup.
const byId = (id) => document.getElementById(id);
const { title, hits, recordings, unlikely } = JSON.parse(byId("data").textContent);
const recordingOf = new Map(recordings.map((recording) => [recording.id, recording]));
const player = byId("player");
const PLACE = ["query", "recording_id", "channel", "start_s", "end_s"];
const SHOWN = {
  all: () => true,
  confident: (hit) => hit.decision,
  unmarked: (hit) => hit.mark === null,
  right: (hit) => hit.mark === true,
  wrong: (hit) => hit.mark === false,
};
const ORDERS = {
  query: (a, b) => a.number - b.number,
  score: (a, b) => b.score - a.score,
  time: (a, b) => a.recording_id.localeCompare(b.recording_id) || a.start_s - b.start_s,
};
let shown = [];
let current = null;
let playing = null;
let stopAt = Infinity;

function clock(seconds) {
  const tenths = Math.round(10 * seconds);
  const minutes = String(Math.floor(tenths / 600) % 60).padStart(2, "0");
  const rest = ((tenths % 600) / 10).toFixed(1).padStart(4, "0");
  return `${Math.floor(tenths / 36000)}:${minutes}:${rest}`;
}

const storageKey = (hit) => "stddb " + JSON.stringify(PLACE.map((name) => hit[name]));

function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    byId("download").textContent = "Download marks (a reload loses them)";
  }
}

function setMark(hit, mark) {
  hit.mark = mark;
  withStorage((storage) => storage.setItem(storageKey(hit), JSON.stringify(mark)));
  showMark(hit);
  showCount();
}

function showMark(hit) {
  hit.card.querySelector(".right").setAttribute("aria-pressed", hit.mark === true);
  hit.card.querySelector(".wrong").setAttribute("aria-pressed", hit.mark === false);
  hit.tick.style.background = hit.mark === null ? "" : `var(--${hit.mark ? "right" : "wrong"})`;
}

function showCount() {
  const marked = hits.filter((hit) => hit.mark !== null).length;
  byId("count").textContent = `${shown.length} of ${hits.length} hits, ${marked} marked`;
}

function downloadMarks() {
  // The apostrophe keeps a spreadsheet from running text as a formula; importing removes it.
  const cell = (value) => `"${String(value).replace(/^'*[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
  const rows = hits
    .filter((hit) => hit.mark !== null)
    .map((hit) => [...PLACE.map((name) => cell(hit[name])), hit.mark].join(","));
  const text = ["\ufeff" + [...PLACE, "correct"].join(","), ...rows, ""].join("\r\n");
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.download = "judgments.csv";
  link.click();
}

function play(hit, from = 0, until = Infinity) {
  player.pause();
  if (!hit?.audio) return;
  if (playing !== hit) player.src = "data:audio/mpeg;base64," + hit.audio;
  playing?.card.querySelector(".cursor").setAttribute("width", 0);
  [playing, stopAt, player.currentTime] = [hit, until, from];
  player.play().then(followPlayer, () => {}); // it is refused when the next hit interrupts it
}

function playAlone(hit) {
  if (hit?.audio) play(hit, Math.max(0, hit.start_s - hit.clip_s[0] - 0.05), hit.end_s - hit.clip_s[0] + 0.1);
}

function toggle(hit) {
  if (playing === hit && !player.paused) player.pause();
  else play(hit);
}

function followPlayer() {
  if (player.currentTime >= stopAt) player.pause();
  const share = player.paused ? 0 : player.currentTime / (playing.clip_s[1] - playing.clip_s[0]);
  playing.card.querySelector(".cursor").setAttribute("width", share * playing.peaks.length);
  if (!player.paused) requestAnimationFrame(followPlayer);
}

function select(hit, scroll = true) {
  current?.card.classList.remove("current");
  current = hit ?? null;
  current?.card.classList.add("current");
  if (current && scroll) {
    current.card.focus({ preventScroll: true });
    current.card.scrollIntoView({ block: "nearest" });
  }
}

function move(step) {
  const next = shown[shown.indexOf(current) + step];
  if (!next) return;
  select(next);
  play(next);
}

function markAndMove(mark) {
  if (!current) return;
  setMark(current, mark);
  if (mark !== null) move(1);
}

function drawWaveform(svg, hit) {
  const [start, end] = hit.clip_s;
  const x = (seconds) => ((seconds - start) / (end - start)) * hit.peaks.length;
  const bars = hit.peaks.map((peak, n) => `M${n + 0.5} ${-peak}v${2 * peak}`);
  svg.querySelector("path").setAttribute("d", bars.join(""));
  svg.querySelector(".span").setAttribute("x", x(hit.start_s));
  svg.querySelector(".span").setAttribute("width", x(hit.end_s) - x(hit.start_s));
  svg.onclick = (event) => {
    const box = svg.getBoundingClientRect();
    play(hit, ((event.clientX - box.left) / box.width) * (end - start));
  };
}

function makeCard(hit) {
  const card = byId("hit").content.firstElementChild.cloneNode(true);
  const part = (selector) => card.querySelector(selector);
  const channel = hit.channel === 1 ? "" : `, channel ${hit.channel}`;
  const texts = {
    ".query": hit.query,
    ".score": `${(100 * hit.score).toFixed(0)}%`,
    ".place": `${hit.recording_id}${channel} at ${clock(hit.start_s)}`,
    ".before": hit.before,
    mark: hit.within,
    ".after": hit.after,
    ".facts": recordingOf.get(hit.recording_id).facts.map((fact) => fact.join(": ")).join(" · "),
  };
  for (const [selector, text] of Object.entries(texts)) part(selector).textContent = text;
  hit.text = Object.values(texts).join(" ").normalize().toLowerCase();
  part(".rough").hidden = !hit.is_rough;
  card.classList.toggle("confident", hit.decision);
  for (const unused of hit.audio ? [".silent"] : ["svg", ".play"]) part(unused).remove();
  if (hit.audio) {
    drawWaveform(part("svg"), hit);
    part(".play").onclick = () => toggle(hit);
  }
  part(".right").onclick = () => setMark(hit, hit.mark === true ? null : true);
  part(".wrong").onclick = () => setMark(hit, hit.mark === false ? null : false);
  card.onclick = () => select(hit);
  return card;
}

function makeTimeline(recording) {
  const [row, name, track, length] = ["div", "span", "div", "span"].map((tag) => document.createElement(tag));
  const own = hits.filter((hit) => hit.recording_id === recording.id);
  const duration = recording.duration_s || Math.max(...own.map((hit) => hit.end_s));
  [row.className, track.className] = ["timeline", "track"];
  [name.textContent, name.title, length.textContent] = [recording.id, recording.id, clock(duration)];
  for (const hit of own) {
    hit.tick = track.appendChild(document.createElement("i"));
    hit.tick.style.left = `${Math.min(99, (100 * hit.start_s) / duration)}%`;
    hit.tick.style.opacity = 0.3 + 0.7 * hit.score;
    hit.tick.title = `${hit.query} at ${clock(hit.start_s)}`;
    hit.tick.onclick = () => (select(hit), play(hit));
  }
  row.append(name, track, length);
  return row;
}

function refresh() {
  const words = byId("filter").value.normalize().toLowerCase().split(/\s+/);
  shown = hits.filter((hit) => SHOWN[byId("show").value](hit) && words.every((word) => hit.text.includes(word)));
  shown.sort(ORDERS[byId("sort").value]);
  byId("hits").replaceChildren(...shown.map((hit) => hit.card));
  const [visible, used] = [new Set(shown), new Set(shown.map((hit) => hit.recording_id))];
  for (const hit of hits) hit.tick.hidden = !visible.has(hit);
  for (const recording of recordings) recording.row.hidden = !used.has(recording.id);
  select(shown[0], false);
  showCount();
}

const KEYS = {
  arrowdown: () => move(1),
  j: () => move(1),
  arrowup: () => move(-1),
  k: () => move(-1),
  " ": () => toggle(current),
  enter: () => playAlone(current),
  r: () => markAndMove(true),
  w: () => markAndMove(false),
  u: () => markAndMove(null),
  "/": () => byId("filter").focus(),
};

document.onkeydown = (event) => {
  const key = event.key.toLowerCase();
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input, select")) {
    if (key === "enter" || key === "escape") select(current);
  } else if (KEYS[key] && !(event.target.matches("button, summary") && (key === " " || key === "enter"))) {
    event.preventDefault();
    KEYS[key]();
  }
};

document.title = byId("title").textContent = title;
if (unlikely.length) byId("unlikely").textContent = `No likely hit for ${unlikely.map((query) => `“${query}”`).join(", ")}: only weak ones follow.`;
for (const recording of recordings) byId("timelines").append((recording.row = makeTimeline(recording)));
hits.forEach((hit, number) => {
  Object.assign(hit, { number, card: makeCard(hit) });
  withStorage((storage) => (hit.mark = JSON.parse(storage.getItem(storageKey(hit)) ?? hit.mark)));
  showMark(hit);
});
for (const id of ["filter", "show", "sort"]) byId(id).oninput = refresh;
byId("download").onclick = downloadMarks;
refresh();
