// The Quotations view: what has been kept, by tag.
import { byId } from "./card.js";
import { aside, button, counted, element, field, onChoice, options, question } from "./dom.js";
import { openRecording } from "./hits.js";
import { flushed, send } from "./outbox.js";
import * as player from "./player.js";
import { copyCitation, describe } from "./quoting.js";
import { ask, download, json } from "./server.js";
import { announce, change, on, state } from "./store.js";

/** @typedef {import("./card.js").Span & { tags: string[], note: string | null, said: string, source: string, heard: { start_s: number, end_s: number } }} Quotation */

const PADDING_S = 0.25;

/** @param {AbortSignal} signal */
export async function showQuotations(signal) {
  await flushed();
  /** @type {[string, Quotation[]][]} */
  const tagged = await json("/page/quotations", {}, undefined, signal);
  const tags = tagged.map(([tag]) => tag).filter(Boolean);
  const chosen = tags.find((tag) => tag === state.address.get("tag"));
  options("quotation-tag", "All tags", tags);
  field("quotation-tag").value = chosen ?? "";
  byId("quotation-tools").hidden = tagged.length === 0;
  const parts = tagged.filter(([tag]) => !chosen || tag === chosen).flatMap(([tag, kept]) => [element("h2", { dir: "auto" }, tag || "With no tag", " ", aside(counted(kept.length, "quotation"))), ...kept.map(card)]);
  byId("kept-quotations").replaceChildren(...(parts.length ? parts : [aside("Choose Keep on a hit, or select some words in a recording and choose Keep there.")]));
}

/** @param {Quotation} quotation */
function card(quotation) {
  const { recording_id, channel, start_s, end_s, tags, note, said, source, heard } = quotation;
  const span = { recording_id, channel, start_s, end_s };
  const toggle = () => (player.isPlaying(quotation) ? player.stop() : player.play(quotation, span, heard.start_s - PADDING_S, heard.end_s + PADDING_S, (seconds) => (play.textContent = seconds === null ? "Play" : "Stop")));
  const play = button("Play", toggle);
  const cite = button("Cite", () => copyCitation(span, false, cite));
  const edit = async () => {
    const answer = await describe(said, tags, note ?? "");
    if (answer) await send({ path: "/page/quotations", body: { span, ...answer } }).then(() => announce("address"));
  };
  const remove = async () => {
    if (!(await question("This quotation will go, with its tags and its note. The recording and its text stay.", "Delete"))) return;
    await send({ path: "/page/quotations/delete", body: { span } }).then(() => announce("address"));
  };
  const actions = [play, button("Open recording", () => openRecording(span)), cite, button("Tags and note", edit, { className: "writes" }), button("Delete", remove, { className: "writes" })];
  return element("article", { className: "quotation" }, element("p", { dir: "auto" }, said), note ? element("p", { className: "note", dir: "auto" }, note) : "", element("div", { className: "footer" }, aside(source), ...actions));
}

byId("quotation-tag").onchange = () => change((address) => (field("quotation-tag").value ? address.set("tag", field("quotation-tag").value) : address.delete("tag")));
onChoice("export-quotations", async (format) => download(await ask("/page/quotations/export", {}, { format, tags: [field("quotation-tag").value].filter(Boolean) })));
on("words", () => byId("quotations").hidden || showQuotations(state.screen.renew()));
