// The search view: what the address asks for, and the hits of that.
import { byId } from "./card.js";
import { showChart } from "./chart.js";
import { checkHits } from "./checking.js";
import { showContents } from "./contents.js";
import { field, onSubmit } from "./dom.js";
import { showFilters } from "./filters.js";
import { focusHits, identityOf, leaveList, list, showHits, shownRows, updateHits } from "./hits.js";
import { showKeeping } from "./keeping.js";
import { flushed } from "./outbox.js";
import { json, queryOf } from "./server.js";
import { hasSubject, isStoredList, listing, note, on, plainTerm, searchFor, state, SUBJECTS, typedTopic } from "./store.js";
import { showTakes } from "./takes.js";
import { prepareTopics } from "./topics.js";

/** @typedef {import("./hits.js").Found} Found */

const FIRST_TOP_K = 20, MOST_REMEMBERED = 20;
let shownSubject = /** @type {string | null} */ (null);
let hasUsedAControl = false;

const topK = () => Number(state.address.get("top_k") ?? FIRST_TOP_K);
const hasList = () => !byId("search").hidden && hasSubject();
/** Where the order of the present list is kept, for Back and for a reload. It holds none of its words. */
const orderKey = () => `stddb-order ${queryOf([...listing()].filter(([name]) => !["verify", "whisper_model", "top_k"].includes(name)))}`;

/** @param {AbortSignal} signal */
export async function showSearch(signal) {
  const terms = state.address.getAll("term");
  const subject = `${queryOf([...state.address].filter(([name]) => SUBJECTS.includes(name)))}`;
  if (subject !== shownSubject || state.isRevisit) { // a filter leaves alone what is being typed
    field("term").value = typedTopic() ?? (terms.length === 1 ? terms[0] : "");
    field("phones").value = state.address.get("phones") ?? "";
  }
  shownSubject = subject;
  byId("pronunciation").hidden = !state.address.has("phones") && !plainTerm();
  document.title = `${["term", "topic", "run", "spoken", "marks"].map((name) => state.address.get(name)).find(Boolean) ?? "Search"} · stddb`;
  showMeanings();
  showFilters();
  showKeeping();
  byId("results").hidden ||= !hasSubject();
  if (!hasSubject()) field("term").focus();
  showContents(signal);
  await Promise.all([showTakes(signal), hasSubject() ? showList(signal, false) : showChart(signal)]);
}

/** What was typed may be the very words, or what is spoken of. */
function showMeanings() {
  const words = typedTopic() ?? plainTerm();
  byId("meanings").hidden = !words || /[*|]/.test(words);
  byId("as-words").textContent = words?.includes(" ") ? "This exact phrase" : "This word";
  for (const [id, name] of [["as-words", "term"], ["as-topic", "topic"]]) {
    Object.assign(byId(id), { ariaPressed: `${state.address.has(name)}`, onclick: () => searchFor([[name, field("term").value.trim() || (words ?? "")]]) });
  }
}

/** @param {AbortSignal} signal @param {boolean} keepsPlace */
async function showList(signal, keepsPlace) {
  const order = state.isRevisit && !isStoredList() && state.address.has("at") && sessionStorage.getItem(orderKey());
  hasUsedAControl = false;
  byId("searching").hidden = false;
  signal.addEventListener("abort", () => (byId("searching").hidden = true));
  if (!state.address.has("open") && document.activeElement?.closest("form, body:not(:has(:focus))") && document.activeElement.id !== "filter-value") focusHits();
  try {
    await flushed();
    signal.throwIfAborted();
    if (state.address.has("topic") && !(await prepareTopics(byId("preparing"), signal))) return void (byId("results").hidden = true);
    /** @type {Found} */
    const found = await json("/page/hits", listing(), undefined, signal);
    showHits(order ? inOrder(found, await json("/page/cards", listing(), { shown: JSON.parse(order) }, signal)) : found, keepsPlace);
  } catch (error) {
    if (!signal.aborted) (byId("results").hidden = true), field("term").focus();
    throw error;
  } finally {
    if (!signal.aborted) byId("searching").hidden = true;
  }
  byId("more").hidden = isStoredList() || (list.found?.hits.length ?? 0) < topK();
  if (!hasUsedAControl && !state.address.has("open")) focusHits();
  rememberOrder();
  checkHits();
  await Promise.all([showPronunciation(signal), showChart(signal)]);
}

/** Marks reorder a search, but someone who comes back goes on where they were. Only new likely hits are added. @param {Found} found @param {Found} earlier */
function inOrder(found, earlier) {
  const known = new Set(earlier.hits.map(identityOf));
  const hits = [...earlier.hits, ...found.hits.filter((hit) => hit.score >= 0.5 && !known.has(identityOf(hit)))];
  return { ...found, hits, recordings: [...earlier.recordings, ...found.recordings] };
}

function rememberOrder() {
  if (!hasList() || byId("results").ariaBusy === "true" || !state.address.has("at")) return;
  const kept = Object.keys(sessionStorage).filter((key) => key.startsWith("stddb-order"));
  if (kept.length > MOST_REMEMBERED) sessionStorage.removeItem(kept[0]);
  sessionStorage.setItem(orderKey(), JSON.stringify(shownRows().map((row) => ({ ...row, matched: null }))));
}

/** @param {boolean} keepsPlace */
function searchAgain(keepsPlace) {
  const { undoable } = list;
  leaveList(true);
  Object.assign(list, { undoable });
  state.isRevisit = false;
  return showList(state.screen.renew(), keepsPlace);
}

/** @param {AbortSignal} signal */
async function showPronunciation(signal) {
  const [term, language] = [plainTerm()?.split("|").find((spelling) => spelling.trim()), state.address.get("language")];
  if (!term) return;
  /** @type {{ phones: string }[]} */
  const variants = await json("/api/pronounce", language ? { term, language } : { term }, undefined, signal);
  field("phones").value ||= variants[0].phones;
  byId("variants").replaceChildren(...variants.map((variant) => new Option(variant.phones)));
}

onSubmit("ask", () => field("term").value.trim() && searchFor([[typedTopic() ? "topic" : "term", field("term").value.trim()]]));
onSubmit("pronunciation", () => field("phones").value.trim() && searchFor([["phones", field("phones").value.trim()]]));
// Hits that arrive must not take the keyboard from someone who has begun to type again.
for (const name of ["input", "pointerdown", "focusin"]) byId("search").addEventListener(name, () => (hasUsedAControl = true));
byId("improve").onclick = () => searchAgain(true);
byId("reorder").onclick = () => (note("at", null), searchAgain(false));
byId("more").onclick = () => (note("top_k", `${3 * topK()}`), searchAgain(true));
on("place", rememberOrder);
on("whisper", () => hasList() && checkHits());
on("corpus", () => hasList() && searchAgain(false));
// The hits keep their places and their marks, and show what is said there now, and by whom.
on("words", async () => {
  const { signal } = state.screen;
  if (!hasList() || byId("results").ariaBusy === "true") return;
  if (state.address.has("said_by") || state.address.has("not_said_by")) return await searchAgain(false);
  updateHits((await json("/page/cards", listing(), { shown: shownRows() }, signal)).hits);
  await showChart(signal);
});
