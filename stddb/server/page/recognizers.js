// Which recogniser listens, fetching it with the reader's consent, and transcribing in the background.
import { progressOf } from "./add.js";
import { byId } from "./card.js";
import { button, field, question } from "./dom.js";
import { json, pause, post } from "./server.js";
import { announce, on, refreshOverview, state } from "./store.js";

/** @typedef {import("./add.js").Job} Job */

const POLLING_MS = 700;
const REMEMBERED = "stddb-whisper";
const OFF = "off";
const NAMES = /** @type {Record<string, string>} */ ({ "nvidia/parakeet-tdt-0.6b-v3": "Parakeet (best)", "openai/whisper-small": "Whisper small (more languages)", "openai/whisper-base": "Whisper base (faster)" });
const whisper = { models: /** @type {{ name: string, download_mb: number }[]} */ ([]), isTranscribing: false };

/** @param {string} model */
const nameOf = (model) => NAMES[model] ?? model;

export async function prepareWhisper() {
  const { models } = Object.assign(whisper, { models: /** @type {typeof whisper.models} */ ((await json("/page/whisper")).models) });
  const [remembered, ready] = [localStorage.getItem(REMEMBERED), models.filter((model) => !model.download_mb)];
  // With no earlier choice, only the best model is used unasked, and only if it is here already.
  state.whisperModel = ready.find((model) => model.name === (remembered ?? models[0].name))?.name ?? null;
  const labels = models.map(({ name, download_mb }) => new Option(nameOf(name) + (download_mb ? `: a download of ${download_mb} MB` : ""), name));
  byId("whisper").replaceChildren(new Option("No checking", OFF), ...labels);
  field("whisper").value = state.whisperModel ?? OFF;
  byId("whisper-offer").hidden = Boolean(state.whisperModel || remembered === OFF || !models.length);
  byId("whisper-choices").replaceChildren(
    ...models.map(({ name, download_mb }) => button(download_mb ? `Download ${nameOf(name)}: ${download_mb} MB` : `Use ${nameOf(name)}, which is here already`, () => choose(name))),
    button("Not now", () => choose(OFF)),
  );
}

/** @param {string} name */
async function choose(name) {
  byId("whisper-offer").hidden = field("whisper").disabled = true;
  try {
    if (name !== OFF) await fetchModel(name);
    localStorage.setItem(REMEMBERED, name);
  } finally {
    field("whisper").disabled = false;
    byId("whisper-stop").hidden = true;
    byId("whisper-status").textContent = "";
    await prepareWhisper();
  }
  announce("whisper");
}

/** @param {string} name */
async function fetchModel(name) {
  if (!(await json("/page/whisper")).fetching.running) await post("/page/whisper", { whisper_model: name });
  for (;;) {
    /** @type {Job} */
    const job = (await json("/page/whisper")).fetching;
    const failure = job.messages.find((message) => message.failed);
    if (failure) throw new Error(failure.text);
    if (!job.running) return;
    byId("whisper-stop").hidden = !(job.share > 0 && job.share < 1);
    byId("whisper-status").textContent = byId("whisper-stop").hidden ? "Preparing the recogniser…" : progressOf(job);
    await pause(POLLING_MS);
  }
}

/** Transcribes one recording, or all of them. Searching and marking go on meanwhile. @param {string | null} recording_id */
export async function transcribe(recording_id) {
  if (!(await hasRecognizer())) return;
  await post("/page/transcribe", { whisper_model: state.whisperModel, recording_id });
  await followTranscribing();
}

/** Returns whether there is a recogniser to transcribe with. It asks before it downloads one. */
async function hasRecognizer() {
  const [best] = whisper.models;
  if (state.whisperModel || !best) return Boolean(state.whisperModel);
  const asked = `Transcribing needs ${nameOf(best.name)}. Download ${best.download_mb} MB from Hugging Face? It is done once, and no sound is sent.`;
  if (!best.download_mb || (await question(asked, "Download"))) await choose(best.name);
  return Boolean(state.whisperModel);
}

on("added", () => whisper.isTranscribing || transcribe(null));

export async function followTranscribing() {
  if (whisper.isTranscribing || state.overview.read_only) return;
  /** @type {Job} */
  let job = await json("/page/transcribe");
  if (!job.running && !job.outcome) return;
  try {
    for (whisper.isTranscribing = true; job.running; job = await json("/page/transcribe")) {
      Object.assign(byId("transcribe"), { textContent: "Stop transcribing", className: "writes running" });
      byId("transcribe-status").textContent = progressOf(job);
      await pause(POLLING_MS);
    }
  } finally {
    whisper.isTranscribing = false;
    Object.assign(byId("transcribe"), { textContent: "Transcribe everything", className: "writes" });
  }
  byId("transcribe-status").textContent = job.outcome + (job.failures ? ` ${job.failures} failed, as Collection lists.` : "");
  await refreshOverview();
  announce("words");
}

byId("whisper").onchange = async () => {
  const name = field("whisper").value;
  const download_mb = whisper.models.find((model) => model.name === name)?.download_mb;
  if (!download_mb || (await question(`Download ${download_mb} MB from Hugging Face? It is done once, and no sound is sent.`, "Download"))) await choose(name);
  else field("whisper").value = state.whisperModel ?? OFF;
};
byId("whisper-stop").onclick = () => post("/page/whisper/stop");
byId("transcribe").onclick = () => (whisper.isTranscribing ? post("/page/transcribe/stop") : transcribe(null));
