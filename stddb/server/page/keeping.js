// Watching a term; and saving, exporting or redacting a list.
import { byId, clock } from "./card.js";
import { clearProblem, counted, element, field, onChoice, options, question } from "./dom.js";
import { focusHits, shownRows } from "./hits.js";
import { flushed } from "./outbox.js";
import { ask, download, json, post } from "./server.js";
import { announce, listing, on, plainTerm, refreshOverview, state } from "./store.js";

const isWatched = () => state.overview.terms.includes(plainTerm() ?? "");

export function showKeeping() {
  byId("watch").hidden = !plainTerm();
  byId("watch").textContent = isWatched() ? "Stop watching" : "Watch";
  byId("redact-run").hidden = !state.address.has("run");
  byId("keeping").hidden = byId("search").hidden;
}

/** The hits on the screen, as they are there; or null, for all the likely ones. */
const chosenHits = () => (!byId("extent").hidden && field("extent").value === "likely" ? null : shownRows());

// Each of these gives the keys back to the list.
byId("watch").onclick = async () => {
  focusHits();
  await post("/page/terms", { term: plainTerm(), is_watched: !isWatched() });
  await refreshOverview();
  announce("words"); // a watched name is spelt so in the text
};

byId("save").onclick = async () => {
  const [shown, asked, { signal }] = [chosenHits(), listing(), state.screen];
  const text = shown ? `Keep these ${counted(shown.length, "hit")} as they are now.` : "Keep all the likely hits as they are now.";
  focusHits();
  const name = await question(text, "Save", { label: "A name for this search", value: ["term", "topic", "spoken"].map((name) => state.address.get(name)).find(Boolean) ?? "" });
  if (!name) return;
  clearProblem();
  await flushed();
  const count = await json("/page/runs", asked, { name, shown });
  if (!signal.aborted) byId("status").textContent = `Saved ${counted(count, "hit")} as “${name}”`;
};

onChoice("export", async (format) => {
  const [shown, asked] = [chosenHits(), listing()];
  focusHits();
  await flushed();
  await download(await ask("/page/export", asked, { format, shown }));
});

byId("extent").onchange = focusHits;

byId("redact-run").onclick = async () => {
  const run = state.address.get("run") ?? "";
  focusHits();
  await flushed();
  /** @type {(import("./card.js").Span & { text: string })[]} */
  const places = await json("/page/redact/run", { run });
  if (places.length === 0) throw new Error("None of these hits is likely or marked right.");
  const rows = places.map(({ recording_id, start_s, text }) => element("li", { dir: "auto" }, `${recording_id} at ${clock(start_s)}${text && `: ${text}`}`));
  const text = `Whatever the filters are, ${counted(places.length, "place")} will be closed. To leave one open, cancel and mark it wrong; to close another, mark it right.`;
  const reason = await question(text, "Redact them", { label: "The reason (optional)" }, rows);
  if (reason === null) return;
  byId("status").textContent = "Redacting…";
  await post("/page/redact/run", { run, reason });
  announce("corpus");
};

on("overview", () => {
  options("export", "Export…", state.overview.formats);
  showKeeping();
});
