// The Add view: starting long work on the server's own files, and following it.
import { browse } from "./browse.js";
import { byId } from "./card.js";
import { clearProblem, element, field, onSubmit, question } from "./dom.js";
import { json, pause, post } from "./server.js";
import { announce, go, refreshOverview, state } from "./store.js";

/**
 * @typedef {object} Job
 * @property {boolean} running
 * @property {string} title
 * @property {number} share
 * @property {number | null} left_s
 * @property {{ text: string, failed: boolean }[]} messages The latest.
 * @property {number} failures
 * @property {string} outcome
 */

const POLLING_MS = 400;
const PATHS = ["audio", "metadata", "transcripts"];

/** @param {Job} job */
export function progressOf({ title, share, left_s }) {
  const left = left_s === null ? "" : left_s < 90 ? `, ${Math.ceil(left_s)} s left` : `, ${Math.round(left_s / 60)} min left`;
  return `${title}: ${Math.floor(100 * share)}%${left}`;
}

/** @param {AbortSignal} signal */
export async function showAdd(signal) {
  for (;;) {
    /** @type {Job} */
    const job = await json("/page/add", {}, undefined, signal);
    const { running, outcome, failures } = job;
    byId("add-status").textContent = running ? progressOf(job) : failures ? `${outcome} ${failures} failed, as listed below.` : outcome;
    Object.assign(byId("add-progress"), { hidden: !running, value: job.share });
    field("add-start").disabled = running;
    byId("add-stop").hidden = !running;
    byId("add-messages").replaceChildren(...job.messages.map(({ text, failed }) => element("li", { className: failed ? "failed" : "" }, text)));
    if (!running) await refreshOverview();
    byId("add-done").hidden = running || !outcome;
    byId("add-attention").hidden = running || !state.overview.notices;
    if (!running) return announce("corpus");
    await pause(POLLING_MS);
  }
}

/** Starts some work, and goes to watch it. @param {object} addition */
export async function startJob(addition, path = "/page/add") {
  clearProblem();
  state.screen.renew(); // the end of the last job must not be shown as this one's
  byId("add-done").hidden = byId("add-attention").hidden = true;
  await post(path, addition);
  go({ view: "add" });
}

for (const name of PATHS) {
  const input = field(`add-${name}`);
  byId(`browse-${name}`).onclick = async () => (input.value = (await browse(input.value || field("add-audio").value)) ?? input.value);
}
onSubmit("add-form", async () => {
  await startJob(Object.fromEntries(PATHS.map((name) => [name, field(`add-${name}`).value])));
  if (!field("add-words").checked) return;
  // The reader may go and search meanwhile, so this does not depend on the view.
  /** @type {Job} */
  let job;
  while ((job = await json("/page/add")).running) await pause(POLLING_MS);
  if (job.outcome.startsWith("Indexed")) announce("added");
});
byId("add-stop").onclick = () => post("/page/add/stop");
byId("upgrade").onclick = async () => {
  const text = "stddb will download its full model (290 MB) if it must, and hear every recording again, which takes about a minute for each hour. Transcripts, marks and names stay.";
  if (await question(text, "Upgrade")) await startJob({}, "/page/upgrade");
};
