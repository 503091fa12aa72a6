// Getting topics ready: fetching their model with the reader's consent, and reading the text once.
import { progressOf } from "./add.js";
import { question } from "./dom.js";
import { json, pause } from "./server.js";

const POLLING_MS = 500;

/** Resolves to false if the reader declines. @param {HTMLElement} status @param {AbortSignal} [signal] */
export async function prepareTopics(status, signal) {
  for (let may_fetch = false; ;) {
    const { download_mb, job } = await json("/page/topics", { may_fetch }, undefined, signal);
    status.textContent = job ? progressOf(job) : "";
    if (job) await pause(POLLING_MS);
    else if (!download_mb) return true;
    else if (!(may_fetch = Boolean(await question(`This needs a model of language. Download ${download_mb} MB from Hugging Face? It is done once, and no text is sent.`, "Download")))) return false;
  }
}
