// Spoken queries: recording takes, dropping files, and keeping them under a name.
import { byId } from "./card.js";
import { button, chip, field, question } from "./dom.js";
import { send as sendChange } from "./outbox.js";
import { json } from "./server.js";
import { refreshOverview, searchFor, state, typedTopic } from "./store.js";

const MOST_RECORDING_MS = 15000;
const current = {
  /** The names of the query's sounds on the server. */
  takes: /** @type {string[]} */ ([]),
  stopRecording: /** @type {(() => void) | null} */ (null),
};

/** The server files a query's marks under this. */
const queryName = () => state.address.get("spoken") ?? `example ${current.takes[0]}`;

/** @param {AbortSignal} signal */
export async function showTakes(signal) {
  const [spoken, marks] = [state.address.get("spoken"), state.address.get("marks")];
  const passage = !typedTopic() && state.address.has("topic") && `Passages like ${state.address.get("topic")}`;
  const titles = [passage, state.address.get("like"), state.address.get("run"), spoken, marks === null ? null : marks ? `Marks of ${marks}` : "All marks"];
  const subjects = titles.flatMap((title) => (title ? chip(title, () => searchFor([])) : []));
  byId("takes").replaceChildren(...subjects);
  const takes = (current.takes = spoken ? await json("/page/takes", { spoken }, undefined, signal) : state.address.getAll("example"));
  if (takes.length === 0) return;
  byId("takes").append(
    ...current.takes.map((take, n) => chip(`Take ${n + 1}`, () => use(current.takes.filter((other) => other !== take)))),
    button("Record another take", () => record(true)),
    button("Add a take from a file", () => chooseFiles(true)),
    button(spoken ? "Rename" : "Name and keep", name, { className: "writes" }),
  );
}

/** Changes the takes of the present query. @param {string[]} takes */
async function use(takes) {
  const spoken = state.address.get("spoken");
  if (spoken && takes.length && !state.overview.read_only) await keep(spoken, takes);
  else {
    // Until it has a name, a query's marks go by its first take.
    const [was_called, name] = [queryName(), `example ${takes[0]}`];
    if (takes.length && current.takes.length && name !== was_called && !state.overview.read_only) await sendChange({ path: "/page/takes/follow", body: { name, was_called } });
    searchFor(takes.map((take) => ["example", take]));
  }
}

/** @param {string} name @param {string[]} examples */
async function keep(name, examples) {
  const [was_called, { signal }] = [queryName(), state.screen];
  await sendChange({ path: "/page/takes", body: { name, examples, was_called } });
  await refreshOverview();
  if (!signal.aborted) searchFor([["spoken", name]]);
}

async function name() {
  const text = "The takes and the marks of this query are then kept under Saved.";
  const wanted = await question(text, "Keep it", { label: "A name for this spoken query", value: state.address.get("spoken") ?? "" });
  if (wanted) await keep(wanted, current.takes);
}

/** @param {Blob[]} sounds @param {boolean} areMoreTakes If not, they begin a new query. */
async function send(sounds, areMoreTakes) {
  const { signal } = state.screen;
  const sent = await Promise.all(sounds.map(async (sound) => (await json("/api/examples", {}, sound, signal)).example));
  if (areMoreTakes) await use([...new Set([...current.takes, ...sent])]);
  else if (sent.length) searchFor(sent.map((take) => ["example", take]));
}

/** @param {boolean} areMoreTakes */
function chooseFiles(areMoreTakes) {
  field("sound-file").dataset.use = areMoreTakes ? "more" : "";
  field("sound-file").click();
}

/** The microphone is let go as soon as the take ends or the screen is left. @param {boolean} isAnotherTake */
async function record(isAnotherTake) {
  if (current.stopRecording) return current.stopRecording();
  if (!navigator.mediaDevices) throw new Error("Browsers allow the microphone only on the server's own computer, or over HTTPS.");
  const [{ signal }, ended] = [state.screen, new AbortController()];
  const end = AbortSignal.any([signal, ended.signal, AbortSignal.timeout(MOST_RECORDING_MS)]);
  current.stopRecording = () => ended.abort();
  let microphone;
  try {
    microphone = await navigator.mediaDevices.getUserMedia({ audio: { echoCancellation: false, noiseSuppression: false } });
    if (end.aborted) return;
    const recorder = new MediaRecorder(microphone);
    const sound = new Promise((recorded) => (recorder.ondataavailable = ({ data }) => recorded(data)));
    recorder.start();
    end.onabort = () => recorder.stop();
    Object.assign(byId("record"), { className: "recording", textContent: "Stop and search" });
    const take = await sound;
    if (!signal.aborted) send([take], isAnotherTake);
  } finally {
    for (const track of microphone?.getTracks() ?? []) track.stop();
    current.stopRecording = null;
    Object.assign(byId("record"), { className: "", textContent: "Record" });
  }
}

byId("record").onclick = () => record(false);
byId("choose-sound").onclick = () => chooseFiles(false);
byId("sound-file").onchange = () => {
  const input = field("sound-file");
  send([...(input.files ?? [])], input.dataset.use === "more");
  input.value = input.dataset.use = "";
};
for (const name of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  addEventListener(name, (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault(); // or the browser would leave the page for the file
    document.body.classList.toggle("dropping", name === "dragover" && !byId("search").hidden);
    if (name === "drop" && !byId("search").hidden) send([...event.dataTransfer.files], false);
  });
}
