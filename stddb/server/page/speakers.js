// The speakers of the open recording: who they are, and giving them names and stretches.
import { ask, element, json, overview, refreshOverview } from "./common.js";

const COLOURS = ["#1f77b4", "#e08214", "#2ca02c", "#9467bd", "#d62728", "#17a2b8", "#8c564b", "#e377c2"];
const REACH_S = 1; // a word in a pause belongs to a turn that is this near
let shown = { turns: [], speakers: [] };
let saving = Promise.resolve();

export const turnsOf = (channel) => shown.turns.filter((turn) => turn.channel === channel);

export const colourOf = (name) => COLOURS[shown.speakers.findIndex(({ speaker }) => speaker === name) % COLOURS.length];

export function speakerAt(channel, time_s) {
  const turns = turnsOf(channel);
  const within = turns.findLast((turn) => turn.start_s <= time_s && time_s < turn.end_s);
  return (within ?? turns.find((turn) => Math.abs(turn.start_s - time_s) < REACH_S))?.speaker;
}

// `view` has recording_id, selectedSpan(), seek(seconds), redraw() and fail(error).
export function showSpeakers(view) {
  shown = { view, turns: [], speakers: [] };
  byId("speakers").replaceChildren();
  byId("find-speakers").hidden = byId("assigning").hidden = true;
  return load(view);
}

async function load(view) {
  const found = await json("/page/turns", { recording_id: view.recording_id });
  if (shown.view !== view) return;
  Object.assign(shown, found);
  const focused = [...byId("speakers").querySelectorAll("input")].indexOf(document.activeElement);
  byId("speakers").replaceChildren(...found.speakers.map(row));
  byId("speakers").querySelectorAll("input")[focused]?.focus();
  byId("speaker-names").replaceChildren(...[...new Set([...found.speakers.map(({ speaker }) => speaker), ...overview.speakers])].map((name) => new Option(name)));
  byId("find-speakers").hidden = found.speakers.length > 0 || overview.read_only;
  byId("assigning").hidden = overview.read_only;
  view.redraw();
}

function row({ speaker, speech_s, first_s, suggestion }) {
  const rename = (name) => change("rename", { recording_id: shown.view.recording_id, speaker, name });
  const colour = element("button", { className: "colour", ariaLabel: `Go to the first turn of ${speaker}`, onclick: () => shown.view.seek(first_s) });
  colour.style.background = colourOf(speaker);
  const name = element("input", { value: speaker, dir: "auto", readOnly: overview.read_only, ariaLabel: `Name of ${speaker}` });
  name.onchange = () => {
    const wanted = name.value.trim();
    const isMerge = shown.speakers.some((other) => other.speaker === wanted);
    if (wanted && wanted !== speaker && (!isMerge || confirm(`Make “${speaker}” and “${wanted}” one speaker?`))) rename(wanted);
    else name.value = speaker;
  };
  const offer = suggestion && !overview.read_only ? [element("button", { onclick: () => rename(suggestion) }, `Is this ${suggestion}?`)] : [];
  return element("li", {}, colour, name, element("span", { className: "facts" }, clock(speech_s)), ...offer);
}

// Changes go one after another, and the list shows one only once it is on the disk.
function change(action, body) {
  const { view } = shown;
  saving = saving
    .then(async () => {
      const problem = await (await ask(`/page/speakers/${action}`, {}, body)).json();
      if (problem) throw new Error(problem);
      await refreshOverview();
      dispatchEvent(new Event("speakers"));
    })
    .catch(view.fail)
    .then(() => load(view))
    .catch(view.fail);
  return saving;
}

function assign(speaker) {
  const span = shown.view.selectedSpan();
  if (span) change("assign", { span, speaker });
  else shown.view.fail(new Error("First drag over the waveform to select a stretch."));
}

byId("assigning").onsubmit = (event) => {
  event.preventDefault();
  assign(byId("assigned").value);
};
byId("unassign").onclick = () => assign(null);
byId("find-speakers").onclick = async ({ target }) => {
  const label = target.textContent;
  Object.assign(target, { disabled: true, textContent: "Listening…" });
  await change("find", { recording_id: shown.view.recording_id });
  Object.assign(target, { disabled: false, textContent: label });
};
