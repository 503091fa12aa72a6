// Quoting a span: its citation, its clip, and correcting its words.
import { ask, json } from "./common.js";
import { whisperModel } from "./whisper.js";

let chosen = null; // the span whose words are in the box
let view = null;

const quotation = (span) => json("/page/quotation", {}, { span, whisper_model: whisperModel() || null });

export function linkToClip(anchor, span) {
  anchor.href = `/api/audio?${new URLSearchParams(span)}`;
  anchor.download = `${span.recording_id} ${clock(span.start_s)}.wav`.replace(/[/\\:]/g, "-");
  return anchor;
}

export async function copyCitation(span, button) {
  const { citation } = await quotation(span);
  try {
    await navigator.clipboard.writeText(citation);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Cite"), 2000);
  } catch {
    prompt("Copy the citation", citation);
  }
}

// `given` has recording_id, reload() and fail(error).
export function startQuoting(given) {
  view = given;
  return showQuotation(null);
}

// The box is locked until it holds the words of this very span, so none can be saved to another.
export async function showQuotation(span) {
  chosen = span;
  byId("quoted").value = "";
  byId("quoting").disabled = true;
  byId("clip-selection").removeAttribute("href");
  if (!span) return;
  const { words } = await quotation(span);
  if (chosen !== span) return;
  byId("quoted").value = byId("quoted").defaultValue = words;
  byId("quoting").disabled = false;
  linkToClip(byId("clip-selection"), span);
}

async function change(path, body) {
  const span = chosen;
  await ask(path, {}, body);
  await Promise.all([view.reload(), chosen === span && showQuotation(span)]);
}

const saveCorrection = () => change("/page/corrections", { span: chosen, words: byId("quoted").value });

byId("correction").onsubmit = (event) => {
  event.preventDefault();
  saveCorrection().catch(view.fail);
};
// What is cited must be what the box shows.
byId("cite-selection").onclick = async ({ target }) => {
  const isEdited = byId("quoted").value !== byId("quoted").defaultValue;
  await (isEdited ? saveCorrection() : Promise.resolve()).then(() => copyCitation(chosen, target)).catch(view.fail);
};
byId("undo-correction").onclick = () => change("/page/corrections/undo", { recording_id: view.recording_id }).catch(view.fail);
