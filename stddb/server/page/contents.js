// What the database holds, shown while the box is empty; and naming a term that recurs.
import { progressOf } from "./add.js";
import { byId, PLACE } from "./card.js";
import { recordingRows } from "./collection.js";
import { button, element, field, fillList, link, onChoice, onSubmit } from "./dom.js";
import { shownHits } from "./hits.js";
import { flushed } from "./outbox.js";
import * as player from "./player.js";
import { ask, download, json, pause, post } from "./server.js";
import { announce, go, hasSubject, state } from "./store.js";
import { prepareTopics } from "./topics.js";

/** @typedef {import("./card.js").Span & { term_id: number, spelling: string, phones: string, places: number, is_kept: boolean }} Term */

const POLLING_MS = 500, PADDING_S = 0.1;

/**
 * Resolves to the terms once the server has them; or to null, if it waits to be asked.
 * @type {(path: string, asked: object, status: HTMLElement, signal?: AbortSignal) => Promise<any[] | null>}
 */
export async function discovered(path, asked, status, signal) {
  for (;;) {
    const { terms, job } = await json(path, { ...asked }, undefined, signal);
    status.textContent = job ? progressOf(job) : "";
    if (!job) return terms ?? null;
    await pause(POLLING_MS);
  }
}

/** @param {AbortSignal} signal */
export async function showContents(signal, insists = false) {
  byId("naming").hidden = !state.address.has("repeat");
  byId("contents").hidden = hasSubject() || state.overview.is_archive || !state.overview.has_phones;
  byId("first-recordings").hidden = hasSubject() || !byId("contents").hidden;
  if (!byId("first-recordings").hidden) fillList("first-recordings-list", recordingRows(await json("/page/collection", {}, undefined, signal), ""), "There are none.");
  if (byId("contents").hidden) return;
  byId("find-repeats").hidden = true;
  /** @type {Term[] | null} */
  const terms = await discovered("/page/repeats", { insists }, byId("contents-status"), signal);
  byId("find-repeats").hidden = terms !== null;
  byId("repeats").replaceChildren(...(terms ?? []).map(row));
  if (terms) byId("contents-status").textContent = terms.length ? "These words come again and again. Their spellings may be guesses; a number opens the places." : "Nothing is repeated in these recordings.";
}

/** @param {Term} term */
function row(term) {
  const { recording_id, channel, start_s, end_s, spelling, phones, places, term_id, is_kept } = term;
  const play = () => player.play(term, term, start_s - PADDING_S, end_s + PADDING_S, () => {});
  // A spelling may be a guess, so only one that a person has kept is searched for.
  const search = is_kept ? link(spelling, { term: spelling }) : link(spelling || phones, { like: `${recording_id}:${start_s}-${end_s}`, channel });
  const cluster = Object.assign(link(`${places}`, { repeat: term_id }), { ariaLabel: `The ${places} places of ${spelling || phones}` });
  return element("li", {}, button("▶", play, { ariaLabel: `Play ${spelling || phones}` }), Object.assign(search, { dir: "auto", title: phones }), cluster);
}

byId("find-repeats").onclick = () => showContents(state.screen.renew(), true);
onSubmit("naming", async () => {
  const [spelling, hits] = [field("spelling").value.trim(), shownHits()];
  if (!spelling || byId("results").ariaBusy === "true") return;
  await flushed();
  const marks = hits.map((hit) => ({ ...Object.fromEntries(PLACE.map((name) => [name, hit[name]])), correct: hit.mark }));
  await post("/page/name", { spelling, phones: hits[0].matched, marks });
  field("spelling").value = "";
  go({ term: spelling });
  announce("words");
});
onChoice("describe", async (format) => {
  if (format === "words") return download(await ask("/page/word-list", {}, {}));
  if (!(await prepareTopics(byId("contents-status")))) return;
  await discovered("/page/key-terms", { insists: true }, byId("contents-status"));
  await download(await ask("/page/finding-aid", {}, { format }));
});
