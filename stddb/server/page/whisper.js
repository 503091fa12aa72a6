// Which Whisper model listens, fetching it with the reader's consent, and transcribing in the background.
import { ask, element, json, overview, refreshOverview } from "./common.js";

const POLLING_MS = 700;
const REMEMBERED = "stddb-whisper";
const OFF = "off";
const NAMES = { "openai/whisper-small": "Whisper small (best)", "openai/whisper-base": "Whisper base (faster)" };
let models = [];
let chosen = null;

// The model that may listen now; or null, if the reader has chosen none.
export const whisperModel = () => chosen;

const nameOf = (model) => NAMES[model] ?? model;
const pause = () => new Promise((done) => setTimeout(done, POLLING_MS));

export async function prepareWhisper() {
  ({ models } = await json("/page/whisper"));
  const [remembered, ready] = [localStorage.getItem(REMEMBERED), models.filter((model) => !model.download_mb)];
  // With no earlier choice, only the best model is used unasked, and only if it is here already.
  chosen = ready.find((model) => model.name === (remembered ?? models[0].name))?.name ?? null;
  const labels = models.map(({ name, download_mb }) => new Option(nameOf(name) + (download_mb ? `: a download of ${download_mb} MB` : ""), name));
  byId("whisper").replaceChildren(new Option("No checking", OFF), ...labels);
  byId("whisper").value = chosen ?? OFF;
  byId("whisper-offer").hidden = Boolean(chosen || remembered === OFF || !models.length);
  byId("whisper-choices").replaceChildren(
    ...models.map(({ name, download_mb }) =>
      element("button", { onclick: () => choose(name) }, download_mb ? `Download ${nameOf(name)}: ${download_mb} MB` : `Use ${nameOf(name)}, which is here already`),
    ),
    element("button", { onclick: () => choose(OFF) }, "Not now"),
  );
}

async function choose(name) {
  byId("whisper-offer").hidden = true;
  byId("whisper").disabled = true;
  try {
    if (name !== OFF) await fetchModel(name);
    localStorage.setItem(REMEMBERED, name);
  } finally {
    byId("whisper").disabled = false;
    byId("whisper-status").textContent = "";
    await prepareWhisper();
  }
  dispatchEvent(new Event("whisper"));
}

async function fetchModel(name) {
  if (!(await json("/page/whisper")).fetching.running) await ask("/page/whisper", {}, { whisper_model: name });
  for (;;) {
    const { running, title, share, messages } = (await json("/page/whisper")).fetching;
    const failure = messages.find((message) => message.failed);
    if (failure) throw new Error(failure.text);
    if (!running) return;
    byId("whisper-status").textContent = share > 0 && share < 1 ? `${title}: ${Math.floor(100 * share)}%` : "Preparing Whisper…";
    await pause();
  }
}

// Transcribes one recording, or all of them. Searching and marking go on meanwhile.
export async function transcribe(recording_id = null) {
  if (!chosen) {
    byId("whisper-offer").hidden = false;
    throw new Error("Choose a Whisper model first.");
  }
  await ask("/page/transcribe", {}, { whisper_model: chosen, recording_id });
  await followTranscribing();
}

let isTranscribing = false;

export async function followTranscribing() {
  if (isTranscribing || overview.read_only) return;
  let job = await json("/page/transcribe");
  if (!job.running && !job.outcome) return;
  try {
    for (isTranscribing = true; job.running; job = await json("/page/transcribe")) {
      const left = job.left_s === null ? "" : `, ${Math.ceil(job.left_s / 60)} min left`;
      byId("transcribe").textContent = "Stop transcribing";
      byId("transcribe-status").textContent = `Transcribing: ${Math.floor(100 * job.share)}%${left}`;
      await pause();
    }
  } finally {
    isTranscribing = false;
    byId("transcribe").textContent = "Transcribe everything";
  }
  const failures = job.messages.filter((message) => message.failed);
  byId("transcribe-status").textContent = job.outcome + (failures.length ? ` ${failures.length} failed, such as ${failures[0].text}` : "");
  dispatchEvent(new Event("transcribed"));
  await refreshOverview();
}

byId("whisper").onchange = ({ target }) => {
  const needsDownload = models.find((model) => model.name === target.value)?.download_mb;
  if (!needsDownload || confirm(`Download ${needsDownload} MB from Hugging Face? It is done once, and no sound is sent.`)) return choose(target.value);
  target.value = chosen ?? OFF;
};
byId("transcribe").onclick = () => (isTranscribing ? ask("/page/transcribe/stop", {}, {}) : transcribe());
