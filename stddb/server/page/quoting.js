// Quoting a span: its citation, its clip, and correcting its words.
import { byId, clock } from "./card.js";
import { clearProblem, field, onSubmit, question } from "./dom.js";
import { onRecording, opened, selectedSpan, update } from "./opened.js";
import { json, Latest, pause, post, queryOf } from "./server.js";
import { announce, state } from "./store.js";

/** @typedef {import("./card.js").Span} Span */

const SETTLING_MS = 150, SHOWN_MS = 2000;
const loading = new Latest();

/** @type {(span: Span, signal?: AbortSignal) => Promise<{ words: string, citation: string }>} */
const quotation = (span, signal) => json("/page/quotation", {}, { span, whisper_model: state.whisperModel }, signal);

/** @param {HTMLElement} anchor @param {Span} span */
export function linkToClip(anchor, span) {
  const download = `${span.recording_id} ${clock(span.start_s)}.wav`.replace(/[/\\:]/g, "-");
  return Object.assign(anchor, { href: `/api/audio?${queryOf(span)}`, download });
}

/** @param {Span} span @param {HTMLElement} button */
export async function copyCitation(span, button) {
  const { citation } = await quotation(span);
  try {
    await navigator.clipboard.writeText(citation);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Cite"), SHOWN_MS);
  } catch {
    await question("This browser does not let the page copy, so copy it from here.", "Done", { label: "The citation", value: citation });
  }
}

/** The box is locked until it holds the words of this very span, so none can be saved to another. */
async function showQuotation() {
  const [span, signal] = [selectedSpan(), AbortSignal.any([loading.renew(), opened.requests.signal])];
  Object.assign(field("quoted"), { value: "", readOnly: state.overview.read_only });
  field("quoting").disabled = true;
  byId("clip-selection").removeAttribute("href");
  if (!span) return;
  await pause(SETTLING_MS);
  field("quoted").value = field("quoted").defaultValue = (await quotation(span, signal)).words;
  field("quoting").disabled = false;
  linkToClip(byId("clip-selection"), span);
}

/** @param {string} path @param {object} body */
async function edit(path, body) {
  const { signal } = opened.requests;
  clearProblem();
  await post(path, body);
  announce("words");
  if (!signal.aborted) update("selection");
}

const saveCorrection = () => edit("/page/corrections", { span: selectedSpan(), words: field("quoted").value });

onSubmit("correction", saveCorrection);
// What is cited must be what the box shows.
byId("cite-selection").onclick = async () => {
  const span = selectedSpan();
  if (field("quoted").value !== field("quoted").defaultValue) await saveCorrection();
  if (span) await copyCitation(span, byId("cite-selection"));
};
byId("undo-correction").onclick = () => edit("/page/corrections/undo", { recording_id: opened.recording_id });
onRecording("selection", showQuotation);
