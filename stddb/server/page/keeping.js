// Watching a term, and saving or exporting a list.
import { byId, PLACE } from "./card.js";
import { clearProblem, counted, field, onChoice, options, question } from "./dom.js";
import { marking, shownHits } from "./hits.js";
import { ask, download, json, post } from "./server.js";
import { listing, on, plainTerm, refreshOverview, state } from "./store.js";

const isWatched = () => state.overview.terms.includes(plainTerm() ?? "");

export function showKeeping() {
  byId("watch").hidden = !plainTerm();
  byId("watch").textContent = isWatched() ? "Stop watching" : "Watch";
  byId("keeping").hidden = byId("search").hidden;
}

/** The hits on the screen, as they are there; or null, for all the likely ones. */
function chosenHits() {
  if (!byId("extent").hidden && field("extent").value === "likely") return null;
  return shownHits().map((hit, n) => ({
    ...Object.fromEntries([...PLACE, .../** @type {const} */ (["score", "decision", "matched"])].map((name) => [name, hit[name]])),
    method: hit.method ?? "marked",
    rank: n + 1,
  }));
}

byId("watch").onclick = async () => {
  await post("/page/terms", { term: plainTerm(), is_watched: !isWatched() });
  await refreshOverview();
};
byId("save").onclick = async () => {
  const [shown, asked, { signal }] = [chosenHits(), listing(), state.screen];
  const text = shown ? `Keep these ${counted(shown.length, "hit")} as they are now.` : "Keep all the likely hits as they are now.";
  const name = await question(text, "Save", { label: "A name for this search", value: state.address.get("term") ?? state.address.get("spoken") ?? "" });
  if (!name) return;
  clearProblem();
  const count = await json("/page/runs", asked, { name, shown });
  if (!signal.aborted) byId("status").textContent = `Saved ${counted(count, "hit")} as “${name}”`;
};
onChoice("export", async (format) => {
  const [shown, asked] = [chosenHits(), listing()];
  await marking.idle;
  await download(await ask("/page/export", asked, { format, shown }));
});
on("overview", () => {
  options("export", "Export…", state.overview.formats);
  showKeeping();
});
