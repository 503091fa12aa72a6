// The search view: what the address asks for, and the hits of that.
import { byId } from "./card.js";
import { showChart } from "./chart.js";
import { checkHits } from "./checking.js";
import { showContents } from "./contents.js";
import { field, onSubmit } from "./dom.js";
import { showFilters } from "./filters.js";
import { focusHits, leaveList, list, marking, showHits, updateHits } from "./hits.js";
import { showKeeping } from "./keeping.js";
import { json } from "./server.js";
import { hasSubject, isStoredList, listing, note, on, plainTerm, searchFor, state } from "./store.js";
import { showTakes } from "./takes.js";

const FIRST_TOP_K = 20, MOST_REMEMBERED = 20;
/** Lists as they were left, for Back. @type {Map<string, { found: import("./hits.js").Found, marksMade: number }>} */
const remembered = new Map();
let shownKey = "";
let hasUsedAControl = false;

const topK = () => Number(state.address.get("top_k") ?? FIRST_TOP_K);
const hasList = () => !byId("search").hidden && hasSubject();

/** @param {AbortSignal} signal */
export async function showSearch(signal) {
  const terms = state.address.getAll("term");
  field("term").value = terms.length === 1 ? terms[0] : "";
  field("phones").value = state.address.get("phones") ?? "";
  byId("pronunciation").hidden = !state.address.has("phones") && !plainTerm();
  document.title = `${["term", "run", "spoken", "marks"].map((name) => state.address.get(name)).find(Boolean) ?? "Search"} · stddb`;
  showFilters();
  showKeeping();
  byId("results").hidden ||= !hasSubject();
  if (!hasSubject()) field("term").focus();
  showContents(signal);
  await Promise.all([showTakes(signal), hasSubject() ? showList(signal, false) : showChart(signal)]);
}

/** @param {AbortSignal} signal @param {boolean} keepsPlace */
async function showList(signal, keepsPlace) {
  const key = `${listing()}`;
  hasUsedAControl = false;
  byId("searching").hidden = false;
  signal.addEventListener("abort", () => (byId("searching").hidden = true));
  try {
    await marking.idle;
    signal.throwIfAborted();
    const earlier = state.isRevisit && !keepsPlace ? remembered.get(key) : null;
    showHits(earlier?.marksMade === list.marksMade ? earlier.found : await json("/page/hits", listing(), undefined, signal), keepsPlace);
  } catch (error) {
    if (!signal.aborted) byId("results").hidden = true;
    throw error;
  } finally {
    if (!signal.aborted) byId("searching").hidden = true;
  }
  shownKey = key;
  byId("more").hidden = isStoredList() || (list.found?.hits.length ?? 0) < topK();
  if (!hasUsedAControl && !state.address.has("open")) focusHits();
  checkHits();
  await Promise.all([showPronunciation(signal), showChart(signal)]);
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

for (const [form, input] of [["ask", "term"], ["pronunciation", "phones"]]) {
  onSubmit(form, () => field(input).value.trim() && searchFor([[input, field(input).value.trim()]]));
}
// Hits that arrive must not take the keyboard from someone who has begun to type again.
for (const name of ["input", "pointerdown", "focusin"]) byId("search").addEventListener(name, () => (hasUsedAControl = true));
byId("improve").onclick = () => searchAgain(true);
byId("reorder").onclick = () => (note("at", null), searchAgain(false));
byId("more").onclick = () => (note("top_k", `${3 * topK()}`), searchAgain(true));
on("address", async () => {
  const [key, { found }] = [shownKey, list];
  if (!found || byId("search").hidden || byId("results").ariaBusy === "true") return;
  await marking.idle;
  remembered.delete(key);
  remembered.set(key, { found, marksMade: list.marksMade });
  if (remembered.size > MOST_REMEMBERED) remembered.delete([...remembered.keys()][0]);
});
on("whisper", () => hasList() && checkHits());
on("corpus", () => (remembered.clear(), hasList() && searchAgain(false)));
// The hits keep their places and their marks, and show what is said there now.
on("words", async () => {
  remembered.clear();
  const { signal } = state.screen;
  if (hasList() && byId("results").ariaBusy !== "true") updateHits((await json("/page/hits", listing(), undefined, signal)).hits);
  await showChart(signal);
});
