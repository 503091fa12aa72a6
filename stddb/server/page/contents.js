// What the database holds, shown while the box is empty; and naming a term that recurs.
import { progressOf } from "./add.js";
import { byId, PLACE } from "./card.js";
import { button, element, field, link, onChoice, onSubmit } from "./dom.js";
import { marking, shownHits } from "./hits.js";
import * as player from "./player.js";
import { ask, download, json, pause, post } from "./server.js";
import { announce, go, hasSubject, state } from "./store.js";

/** @typedef {import("./card.js").Span & { term_id: number, spelling: string, phones: string, places: number }} Term */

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
  const { recording_id, channel, start_s, end_s, spelling, phones, places, term_id } = term;
  const play = () => player.play(term, term, start_s - PADDING_S, end_s + PADDING_S, () => {});
  const search = spelling ? link(spelling, { term: spelling }) : link(phones, { like: `${recording_id}:${start_s}-${end_s}`, channel });
  const cluster = Object.assign(link(`${places}`, { repeat: term_id }), { ariaLabel: `The ${places} places of ${spelling || phones}` });
  return element("li", {}, button("▶", play, { ariaLabel: `Play ${spelling || phones}` }), Object.assign(search, { dir: "auto", title: phones }), cluster);
}

byId("find-repeats").onclick = () => showContents(state.screen.renew(), true);
onSubmit("naming", async () => {
  const [spelling, hits] = [field("spelling").value.trim(), shownHits()];
  if (!spelling || byId("results").ariaBusy === "true") return;
  await marking.idle;
  const marks = hits.map((hit) => ({ ...Object.fromEntries(PLACE.map((name) => [name, hit[name]])), correct: hit.mark }));
  await post("/page/name", { spelling, phones: hits[0].matched, marks });
  field("spelling").value = "";
  go({ term: spelling });
  announce("words");
});
onChoice("describe", async (format) => {
  if (format === "words") return download(await ask("/page/word-list", {}, {}));
  await discovered("/page/key-terms", { insists: true }, byId("contents-status"));
  await download(await ask("/page/finding-aid", {}, { format }));
});
