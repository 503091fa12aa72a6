// The SQL view.
import { byId, caveats } from "./card.js";
import { counted, element, field, onChoice, onSubmit } from "./dom.js";
import { showHits } from "./hits.js";
import { bindKeys } from "./keys.js";
import { ask, download, json } from "./server.js";
import { go, state } from "./store.js";

const MOST_ROWS_SHOWN = 500;

/** @param {string} tag @param {unknown[]} values */
function tableRow(tag, values) {
  const texts = values.map((value) => (value === null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value)));
  return element("tr", {}, ...texts.map((text) => element(tag, {}, text)));
}

/** @param {AbortSignal} signal */
export async function showSql(signal) {
  const query = state.address.get("query");
  byId("rows").replaceChildren();
  byId("export-rows").hidden = true;
  byId("row-count").textContent = query ? "Running…" : "";
  if (!query) return;
  field("query").value = query;
  const found = await json("/page/sql", {}, { query }, signal).finally(() => signal.aborted || (byId("row-count").textContent = ""));
  /** @type {object[]} */
  const rows = JSON.parse(found.table);
  const body = rows.slice(0, MOST_ROWS_SHOWN).map((row) => tableRow("td", Object.values(row)));
  byId("rows").append(element("table", {}, tableRow("th", Object.keys(rows[0] ?? {})), ...body));
  byId("row-count").textContent = rows.length > MOST_ROWS_SHOWN ? `The first ${MOST_ROWS_SHOWN} rows. Export gives them all.` : counted(rows.length, "row");
  byId("export-rows").hidden = false;
  byId("keeping").hidden = byId("more").hidden = true;
  if (found.hits) showHits(found);
  else byId("problem").textContent = caveats([], found.failures);
}

const run = () => go({ view: "sql", query: field("query").value });

onSubmit("sql-form", run);
bindKeys("#query", { "ctrl+enter": run });
onChoice("export-rows", async (format) => download(await ask("/page/sql/export", {}, { query: state.address.get("query"), format })));
