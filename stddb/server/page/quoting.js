// Quoting a span: its citation, its clip, and keeping it with tags and a note.
import { byId, clock } from "./card.js";
import { dialog, field, onSubmit, question } from "./dom.js";
import { flushed, send } from "./outbox.js";
import { json, queryOf } from "./server.js";
import { state } from "./store.js";

/** @typedef {import("./card.js").Span} Span */
/** @typedef {{ span: Span, said: string, citation: string, tags: string[], note: string | null, known_tags: string[] }} Citation */

const SHOWN_MS = 2000;
let latestTags = /** @type {string[]} */ ([]);

/** A hit is quoted as its whole sentence. @type {(span: Span, is_hit: boolean) => Promise<Citation>} */
const cite = ({ recording_id, channel, start_s, end_s }, is_hit) =>
  flushed().then(() => json("/page/citation", {}, { span: { recording_id, channel, start_s, end_s }, is_hit, whisper_model: state.whisperModel }));

/** @param {HTMLElement} anchor @param {Span} span */
export function linkToClip(anchor, span) {
  const download = `${span.recording_id} ${clock(span.start_s)}.wav`.replace(/[/\\:]/g, "-");
  return Object.assign(anchor, { href: `/api/audio?${queryOf(span)}`, download });
}

/** @param {HTMLElement} button @param {string} text */
function showBriefly(button, text) {
  button.dataset.label ??= button.textContent ?? "";
  button.textContent = text;
  setTimeout(() => (button.textContent = button.dataset.label ?? ""), SHOWN_MS);
}

/** @param {Span} span @param {boolean} isHit @param {HTMLElement} button */
export async function copyCitation(span, isHit, button) {
  const { citation } = await cite(span, isHit);
  try {
    await navigator.clipboard.writeText(citation);
    showBriefly(button, "Copied");
  } catch {
    await question("This browser does not let the page copy, so copy it from here.", "Done", { label: "The citation", value: citation });
  }
}

/** The dialog opens at once, so that no key which is meant for it can reach the list. @param {Span} span @param {boolean} isHit @param {HTMLElement} button */
export async function keepQuotation(span, isHit, button) {
  if (state.overview.read_only) return;
  const citing = cite(span, isHit);
  const given = describe("…", latestTags, "");
  const { span: quoted, said, tags, note, known_tags } = await citing;
  byId("quotation-text").textContent = said;
  byId("known-tags").replaceChildren(...known_tags.map((tag) => new Option(tag)));
  if (tags.length && field("quotation-tags").value === latestTags.join(", ")) field("quotation-tags").value = tags.join(", ");
  field("quotation-note").value ||= note ?? "";
  const answer = await given;
  if (!answer) return;
  await send({ path: "/page/quotations", body: { span: quoted, ...answer, note: answer.note || (note ?? "") } });
  latestTags = answer.tags;
  showBriefly(button, "Kept");
}

/** Asks for a quotation's tags and note. @param {string} said @param {string[]} tags @param {string} note @returns {Promise<{ tags: string[], note: string } | null>} */
export function describe(said, tags, note) {
  byId("quotation-text").textContent = said;
  field("quotation-tags").value = tags.join(", ");
  field("quotation-note").value = note;
  dialog("quotation").showModal();
  field("quotation-tags").select();
  return new Promise((answered) => {
    onSubmit("quotation-form", () => {
      answered({ tags: field("quotation-tags").value.split(",").map((tag) => tag.trim()).filter(Boolean), note: field("quotation-note").value });
      dialog("quotation").close();
    });
    dialog("quotation").onclose = () => dialog("quotation").open || answered(null);
  });
}
