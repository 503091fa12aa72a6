// Opens and closes the recording that the address names.
import { byId, clock } from "./card.js";
import "./doubts.js";
import { dialog, element, field, onChoice, options, question } from "./dom.js";
import { focusHits, shownHits } from "./hits.js";
import { bindKeys } from "./keys.js";
import { onRecording, opened, selectedSpan, track, update } from "./opened.js";
import { flushed } from "./outbox.js";
import * as player from "./player.js";
import { copyCitation, keepQuotation, linkToClip } from "./quoting.js";
import { ask, download, json, post } from "./server.js";
import "./speakers.js";
import { announce, change, go, state } from "./store.js";
import "./timeline.js";
import { wordsIn } from "./transcript.js";
import { moveTo } from "./transport.js";
import { currentWord } from "./typing.js";
import "./waveform.js";
import { transcribe } from "./recognizers.js";

const SHORTEST_EXAMPLE_S = 0.1, LONGEST_EXAMPLE_S = 30;
const SOUND = "sound";

export async function followAddress() {
  const [recording_id, signal] = [state.address.get("open"), opened.requests.renew()];
  if (recording_id === null) {
    if (!dialog("recording").open && !opened.recording_id) return;
    dialog("recording").close();
    byId("listening-home").append(byId("listening"));
    update("closed", { recording_id: "" });
    return focusHits();
  }
  await flushed();
  /** @type {{ duration_s: number, channels: number[], redactions: number[][] }} */
  const { duration_s, channels, redactions } = await json("/page/recording", { recording_id }, undefined, signal);
  const channel = channels.find((n) => `${n}` === state.address.get("open_channel")) ?? channels[0];
  const hits = byId("results").hidden ? [] : shownHits().filter((hit) => hit.recording_id === recording_id).sort((a, b) => a.start_s - b.start_s);
  const position_s = Math.max(0, Math.min(duration_s, Number(state.address.get("open_s")) - 1 || 0));
  byId("recording-name").textContent = recording_id;
  byId("channel").replaceChildren(...channels.map((n) => new Option(`Channel ${n}`, `${n}`, false, n === channel)));
  byId("channel").hidden = channels.length < 2;
  byId("next-hit").hidden = hits.length === 0;
  options("export-transcript", "Save a copy…", state.overview.transcript_formats);
  byId("export-transcript").append(new Option("the sound, with closed spans silent", SOUND));
  byId("recording-progress").append(byId("listening"));
  if (!dialog("recording").open) dialog("recording").showModal();
  update("opened", { recording_id, channel, duration_s, position_s, hits, redactions, selection: null, turns: [], speakers: [] });
  update("selection");
  moveTo(position_s);
}

// Closing is a step back, unless the page was loaded with the recording open.
byId("recording").onclose = () => {
  if (dialog("recording").open || !state.address.has("open")) return;
  player.stop();
  if (history.state?.isOurs) history.back();
  else change((address) => ["open", "open_channel", "open_s"].map((name) => address.delete(name)));
};
byId("channel").onchange = () => {
  player.stop();
  opened.requests.renew();
  update("opened", { channel: Number(field("channel").value) });
  update("selection", { selection: null });
  update("position");
};
byId("search-selection").onclick = () => {
  const span = selectedSpan();
  if (span) go({ like: `${span.recording_id}:${span.start_s.toFixed(2)}-${span.end_s.toFixed(2)}`, channel: span.channel });
};
byId("redact").onclick = async () => {
  const span = selectedSpan();
  if (!span) return;
  const text = `From ${clock(span.start_s)} to ${clock(span.end_s)}, the words, hits and marks will be deleted, in every channel, and it will play as silence. The audio file is not changed.`;
  const words = wordsIn(span).map(({ word }) => word.text).join(" ");
  const reason = await question(text, "Redact", { label: "The reason (optional)" }, words ? [element("li", { dir: "auto" }, words)] : []);
  if (reason === null) return;
  await flushed();
  player.stop();
  field("redact").disabled = true;
  await post("/page/redact", { span, reason });
  if (opened.recording_id === span.recording_id) {
    update("edited", { redactions: [...opened.redactions, [span.start_s, span.end_s]], hits: opened.hits.filter((hit) => hit.end_s <= span.start_s || hit.start_s >= span.end_s) });
    update("selection", { selection: null });
  }
  announce("corpus");
};
byId("transcribe-recording").onclick = () => transcribe(opened.recording_id);

/** Acts on the selection; or else on the sentence at the caret. @param {typeof copyCitation} act @param {string} id */
async function quote(act, id) {
  const [span, word] = [selectedSpan(), currentWord()?.word];
  if (span) await act(span, false, byId(id));
  else if (word) await act({ ...track(), start_s: word.start_s, end_s: Math.max(word.end_s, word.start_s + 0.001) }, true, byId(id));
}

byId("cite-selection").onclick = () => quote(copyCitation, "cite-selection");
byId("keep-selection").onclick = () => quote(keepQuotation, "keep-selection");
bindKeys("#transcript, #wave", { f8: () => quote(keepQuotation, "keep-selection") });
onChoice("export-transcript", async (format) => {
  await flushed();
  await download(await ask(format === SOUND ? "/page/sound" : "/page/transcript", {}, { recording_id: opened.recording_id, format }));
});
onRecording("selection", () => {
  const span = selectedSpan();
  const length_s = span ? span.end_s - span.start_s : 0;
  field("search-selection").disabled = length_s < SHORTEST_EXAMPLE_S || length_s > LONGEST_EXAMPLE_S;
  field("redact").disabled = !span;
  if (span) linkToClip(byId("clip-selection"), span);
  else byId("clip-selection").removeAttribute("href");
});
