// The speakers of the open recording: who they are, and giving them names and stretches.
import { byId, clock } from "./card.js";
import { aside, button, clearProblem, element, question } from "./dom.js";
import { colourOf, onRecording, opened, update } from "./opened.js";
import { send } from "./outbox.js";
import { json } from "./server.js";
import { announce, refreshOverview, state } from "./store.js";
import { seek } from "./transport.js";

const nameBoxes = () => [...byId("speakers").querySelectorAll("input")];

async function load() {
  update("turns", await json("/page/turns", { recording_id: opened.recording_id }, undefined, opened.requests.signal));
  const focused = nameBoxes().findIndex((box) => box === document.activeElement);
  byId("speakers").replaceChildren(...opened.speakers.map(row));
  nameBoxes()[focused]?.focus();
  byId("find-speakers").hidden = opened.speakers.length > 0;
}

/** @param {import("./opened.js").Speaker} given */
function row({ speaker, speech_s, first_s, suggestion }) {
  const { recording_id } = opened;
  /** @param {string} name */
  const rename = (name) => change("rename", { recording_id, speaker, name });
  const colour = button("", () => seek(first_s), { className: "colour", ariaLabel: `Go to the first turn of ${speaker}` });
  colour.style.background = colourOf(speaker);
  const box = /** @type {HTMLInputElement} */ (element("input", { value: speaker, dir: "auto", readOnly: state.overview.read_only, ariaLabel: `Name of ${speaker}` }));
  box.onchange = async () => {
    const wanted = box.value.trim();
    const isMerge = opened.speakers.some((other) => other.speaker === wanted);
    if (wanted && wanted !== speaker && (!isMerge || (await question(`Make “${speaker}” and “${wanted}” one speaker?`, "Merge them")))) await rename(wanted);
    else box.value = speaker;
  };
  const offer = suggestion ? button(`Is this ${suggestion}?`, () => rename(suggestion), { className: "writes" }) : "";
  return element("li", {}, colour, box, aside(clock(speech_s)), offer);
}

/** The list shows a change only once it is on the disk. @param {string} action @param {object} body */
async function change(action, body) {
  const { signal } = opened.requests;
  clearProblem();
  try {
    const problem = await send({ path: `/page/speakers/${action}`, body });
    if (problem) throw new Error(problem);
    await refreshOverview();
    announce("words");
  } finally {
    if (!signal.aborted) await load();
  }
}

byId("find-speakers").onclick = () => {
  const label = byId("find-speakers").textContent;
  Object.assign(byId("find-speakers"), { disabled: true, textContent: "Listening…" });
  change("find", { recording_id: opened.recording_id }).finally(() => Object.assign(byId("find-speakers"), { disabled: false, textContent: label }));
};
onRecording("opened", () => (byId("speakers").replaceChildren(), load()));
onRecording("edited", load);
onRecording("speakers", load);
