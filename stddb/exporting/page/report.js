// The report: every hit's sound is in the page, and marks stay in the browser until downloaded.
const { title, hits, recordings, unlikely, failures } = JSON.parse(byId("data").textContent);
const recordingOf = new Map(recordings.map((recording) => [recording.id, recording]));
const player = byId("player");
const cards = new Cards({ play, toggle, mark: setMark });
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
let playing = null;
let stopAt = Infinity;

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
  cards.showMark(hit);
  hit.tick.style.background = hit.mark === null ? "" : `var(--${hit.mark ? "right" : "wrong"})`;
}

function showCount() {
  const marked = hits.filter((hit) => hit.mark !== null).length;
  byId("count").textContent = `${cards.shown.length} of ${hits.length} hits, ${marked} marked`;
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

function play(hit, from_s = 0, until_s = Infinity) {
  player.pause();
  if (!hit.audio) return;
  if (playing !== hit) player.src = "data:audio/mpeg;base64," + hit.audio;
  if (playing) cards.showCursor(playing, null);
  [playing, stopAt, player.currentTime] = [hit, until_s, Math.max(0, from_s - hit.clip_s[0])];
  player.play().then(followPlayer, () => {}); // it is refused when the next hit interrupts it
}

function toggle(hit) {
  if (playing === hit && !player.paused) player.pause();
  else play(hit);
}

function followPlayer() {
  const seconds = playing.clip_s[0] + player.currentTime;
  if (seconds >= stopAt) player.pause();
  cards.showCursor(playing, player.paused ? null : seconds);
  if (!player.paused) requestAnimationFrame(followPlayer);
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
    hit.tick.onclick = () => (cards.select(hit), play(hit));
  }
  row.append(name, track, length);
  return row;
}

function refresh() {
  const words = byId("filter").value.normalize().toLowerCase().split(/\s+/);
  const shown = hits.filter((hit) => SHOWN[byId("show").value](hit) && words.every((word) => hit.text.includes(word)));
  cards.shown = shown.sort(ORDERS[byId("sort").value]);
  byId("hits").replaceChildren(...shown.map((hit) => hit.card));
  const [visible, used] = [new Set(shown), new Set(shown.map((hit) => hit.recording_id))];
  for (const hit of hits) hit.tick.hidden = !visible.has(hit);
  for (const recording of recordings) recording.row.hidden = !used.has(recording.id);
  cards.select(shown[0], false);
  showCount();
}

document.title = byId("title").textContent = title;
byId("unlikely").textContent = caveats(unlikely, failures);
for (const recording of recordings) byId("timelines").append((recording.row = makeTimeline(recording)));
hits.forEach((hit, number) => {
  hit.number = number;
  cards.make(hit, recordingOf.get(hit.recording_id).facts);
  if (hit.audio) cards.drawWaveform(hit);
  else cards.showSilence(hit, "No audio");
  withStorage((storage) => (hit.mark = JSON.parse(storage.getItem(storageKey(hit)) ?? hit.mark)));
  showMark(hit);
});
for (const id of ["filter", "show", "sort"]) byId(id).oninput = refresh;
byId("download").onclick = downloadMarks;
const keys = { ...cards.keys(), "/": () => byId("filter").focus() };
document.addEventListener("keydown", (event) => {
  const action = keys[event.key?.toLowerCase()];
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input, select") && ["Escape", "Enter"].includes(event.key)) cards.select(cards.current);
  if (!action || isForTarget(event)) return;
  event.preventDefault();
  action();
});
refresh();
