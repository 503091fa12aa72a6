// The search view. The address is the whole query, so Back and bookmarks work.
import { ask, asked, download, element, go, here, json, options, overview, refreshOverview } from "./common.js";
import { checkHits, stopChecking } from "./checking.js";
import { allSaved, focusHits, showHits, updateHits } from "./hits.js";
import { openRecording } from "./recording.js";
import { whisperModel } from "./whisper.js";

const SUBJECTS = ["term", "phones", "example", "like", "channel", "run", "top_k"];
const BY_SPEAKER = { said_by: "Said by", not_said_by: "Not said by" };
const MOST_RECORDING_MS = 15000;
let latest = 0;
let recorder = null;

const withWhisper = (given) => asked(given, whisperModel());
const isPlain = (given) => given.getAll("term").length === 1 && !/\b(OR|AND|NOT|NEAR)\b|["“”„«»()]|(^|\s)\//.test(given.get("term"));
const hasQuery = (given) => SUBJECTS.some((name) => name !== "top_k" && given.has(name));

// The address, less what only the page understands.
function query() {
  const given = here();
  for (const name of ["by", "view", "token"]) given.delete(name);
  return given;
}

function change(edit) {
  const given = here();
  edit(given);
  go(given);
}

function searchFor(pairs) {
  change((given) => {
    for (const name of SUBJECTS) given.delete(name);
    for (const [name, value] of pairs) given.append(name, value);
  });
}

function without(given, name, value) {
  const kept = given.getAll(name).filter((own) => own !== value);
  given.delete(name);
  for (const own of kept) given.append(name, own);
}

function toggleFilter(value, name = "filter") {
  change((given) => (given.getAll(name).includes(value) ? without(given, name, value) : given.append(name, value)));
}

function chip(text, onclick) {
  return element("button", { className: "chip", type: "button", ariaLabel: `Remove ${text}`, onclick }, `${text} ✕`);
}

export async function showSearch(keepsPlace = false) {
  const [given, turn] = [query(), ++latest];
  showControls(given);
  stopChecking();
  if (!hasQuery(given)) return byId("term").focus();
  byId("results").ariaBusy = true;
  try {
    await allSaved();
    const found = await (given.has("run") ? json("/page/run", { run: given.get("run") }) : json("/page/hits", withWhisper(given)));
    if (turn !== latest) return;
    showHits(found, keepsPlace);
    byId("more").hidden ||= found.hits.length < Number(given.get("top_k") ?? 20);
    focusHits();
  } catch (error) {
    byId("results").hidden = true;
    throw error;
  } finally {
    byId("results").ariaBusy = false;
  }
  if (!given.has("run")) checkHits(given);
  await Promise.all([showPronunciation(given, turn), showChart(given, turn)]);
}

function showControls(given) {
  const chips = given.getAll("example").map((name, n) => chip(`Take ${n + 1}`, () => change((own) => without(own, "example", name))));
  for (const name of ["like", "run"]) if (given.has(name)) chips.push(chip(given.get(name), () => searchFor([])));
  byId("takes").replaceChildren(...chips);
  byId("filters").replaceChildren(
    ...Object.entries(BY_SPEAKER).flatMap(([name, title]) => given.getAll(name).map((who) => chip(`${title} ${who}`, () => toggleFilter(who, name)))),
    ...given.getAll("filter").flatMap((filter) => {
      const recording_id = filter.match(/^recording_id=(.*)/s)?.[1];
      const open = () => openRecording({ recording_id, channel: 1, start_s: 0 }, []);
      return [chip(filter.replace("=", ": "), () => toggleFilter(filter)), ...(recording_id ? [element("button", { onclick: open }, "Open it")] : [])];
    }),
  );
  byId("term").value = given.getAll("term").length === 1 ? given.get("term") : "";
  byId("phones").value = given.get("phones") ?? "";
  byId("pronunciation").hidden = !given.has("phones") && !isPlain(given);
  byId("chart").hidden = !here().get("by") || !hasQuery(given) || given.has("run");
  byId("save").hidden = byId("more").hidden = given.has("run");
  document.title = `${given.get("term") ?? given.get("run") ?? "Search"} · stddb`;
  if (!recorder) byId("record").textContent = given.has("example") ? "Another take" : "Record";
  showWatch();
}

function showWatch() {
  byId("watch").hidden = !isPlain(query());
  byId("watch").textContent = overview.terms?.includes(query().get("term")) ? "Stop watching" : "Watch";
}

async function showPronunciation(given, turn) {
  if (!isPlain(given)) return;
  const spelling = { term: given.get("term").split("|").find((own) => own.trim()) };
  const variants = await json("/api/pronounce", given.has("language") ? { ...spelling, language: given.get("language") } : spelling);
  if (turn !== latest) return;
  byId("phones").value = variants[0].phones;
  byId("variants").replaceChildren(...variants.map((variant) => new Option(variant.phones)));
}

async function showChart(given, turn) {
  if (byId("chart").hidden) return;
  const by = here().get("by");
  const counts = await json("/page/counts", withWhisper(given), { by });
  if (turn !== latest) return;
  const most = Math.max(1e-9, ...counts.map(([, count]) => count));
  if (counts.every(([value]) => /^[\d.: -]*$/.test(value))) counts.sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  const bars = counts.map(([value, count]) => {
    const [[filter, name], bar] = [by === "said_by" ? [value, by] : [`${by}=${value}`, "filter"], element("i")];
    bar.style.width = `${(100 * count) / most}%`;
    const properties = { ariaPressed: given.getAll(name).includes(filter), disabled: !filter, onclick: () => toggleFilter(filter, name) };
    return element("button", properties, element("span", {}, value || "(none)"), bar, count.toFixed(1));
  });
  byId("chart").firstElementChild.textContent = `How often it is expected to be said, by ${by === "said_by" ? "who speaks" : by}. Choose a bar to filter.`;
  byId("chart").lastElementChild.replaceChildren(...bars);
}

async function addTakes(files) {
  const sent = await Promise.all([...files].map((file) => json("/api/examples", {}, file)));
  searchFor([...here().getAll("example"), ...sent.map((own) => own.example)].map((name) => ["example", name]));
}

async function record() {
  if (recorder) return recorder.stop();
  if (!navigator.mediaDevices) throw new Error("Browsers allow the microphone only on the server's own computer, or over HTTPS.");
  const microphone = await navigator.mediaDevices.getUserMedia({ audio: { echoCancellation: false, noiseSuppression: false } });
  const own = (recorder = new MediaRecorder(microphone));
  own.ondataavailable = ({ data }) => {
    for (const track of microphone.getTracks()) track.stop();
    recorder = null;
    Object.assign(byId("record"), { className: "", textContent: "Record" });
    addTakes([data]);
  };
  own.start();
  setTimeout(() => own.state === "recording" && own.stop(), MOST_RECORDING_MS);
  Object.assign(byId("record"), { className: "recording", textContent: "Stop and search" });
}

function onSubmit(form, input) {
  byId(form).onsubmit = (event) => {
    event.preventDefault();
    if (byId(input).value.trim()) searchFor([[input, byId(input).value.trim()]]);
  };
}

onSubmit("ask", "term");
onSubmit("pronunciation", "phones");
byId("record").onclick = record;
byId("choose-sound").onclick = () => byId("sound-file").click();
byId("sound-file").onchange = ({ target }) => addTakes(target.files).finally(() => (target.value = ""));
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files") || byId("search").hidden) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    if (name === "drop") addTakes(event.dataTransfer.files);
  });
}
byId("filter-column").onchange = ({ target }) => {
  byId("filter-values").replaceChildren(...(overview.columns[target.value] ?? []).map((value) => new Option(value)));
  Object.assign(byId("filter-value"), { hidden: !target.value, value: "" }).focus();
};
byId("filter-value").onchange = ({ target }) => {
  const filter = `${byId("filter-column").value}=${target.value}`;
  if (!target.value) return;
  [byId("filter-column").value, target.value, target.hidden] = ["", "", true];
  toggleFilter(filter);
};
byId("said-by").onchange = ({ target }) => {
  const [name, who] = JSON.parse(target.value);
  target.value = "";
  toggleFilter(who, name);
};
// The hits keep their places and their marks, and show who speaks there now.
addEventListener("speakers", async () => {
  const [given, turn] = [query(), latest];
  if (byId("search").hidden || !hasQuery(given)) return;
  for (const name in BY_SPEAKER) for (const who of given.getAll(name)) if (!overview.speakers.includes(who)) return toggleFilter(who, name);
  const { hits } = await (given.has("run") ? json("/page/run", { run: given.get("run") }) : json("/page/hits", withWhisper(given)));
  if (turn === latest) updateHits(hits);
  await showChart(given, turn);
});
byId("chart-column").onchange = ({ target }) => change((given) => (target.value ? given.set("by", target.value) : given.delete("by")));
byId("improve").onclick = () => showSearch(true);
byId("reorder").onclick = () => showSearch();
addEventListener("whisper", () => {
  stopChecking();
  if (!byId("search").hidden && !byId("results").hidden && !query().has("run")) checkHits(query());
});
byId("more").onclick = () => {
  const given = here();
  given.set("top_k", 3 * Number(given.get("top_k") ?? 20));
  history.replaceState(null, "", `/?${given}`);
  showSearch(true);
};
byId("watch").onclick = async () => {
  const term = query().get("term");
  await ask("/page/terms", {}, { term, is_watched: !overview.terms.includes(term) });
  await refreshOverview();
};
byId("save").onclick = async () => {
  const run = prompt("A name for this search", query().get("term") ?? "");
  if (!run) return;
  await ask("/page/runs", withWhisper(query()), { run });
  byId("status").textContent = `Saved as “${run}”`;
};
byId("export").onchange = async ({ target }) => {
  const [format, run] = [target.value, here().get("run")];
  target.value = "";
  await download(await (run ? ask("/page/run/export", { run }, { format }) : ask("/page/export", withWhisper(query()), { format })));
};
addEventListener("overview", () => {
  if (!byId("filter-column").value) options(byId("filter-column"), "Filter by…", Object.keys(overview.columns));
  options(byId("chart-column"), "Chart by…", Object.keys(overview.columns));
  const groups = Object.entries(BY_SPEAKER).map(([name, label]) => element("optgroup", { label }, ...overview.speakers.map((who) => new Option(who, JSON.stringify([name, who])))));
  byId("said-by").replaceChildren(new Option("Said by…", ""), ...groups);
  byId("said-by").hidden = overview.speakers.length === 0;
  if (overview.speakers.length) byId("chart-column").add(new Option("who speaks", "said_by"), 1);
  byId("chart-column").value = here().get("by") ?? "";
  options(byId("export"), "Export…", overview.formats);
  showWatch();
});
