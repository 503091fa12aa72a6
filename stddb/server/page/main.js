// Chooses the view from the address. The two small views are here too.
import { showAdd } from "./add.js";
import { ask, element, go, here, json, link, overview, refreshOverview } from "./common.js";
import { stopChecking } from "./checking.js";
import { showHits } from "./hits.js";
import * as player from "./player.js";
import { showSearch } from "./search.js";
import { followTranscribing, prepareWhisper } from "./whisper.js";

const VIEWS = { search: showSearch, saved: showSaved, sql: showSql, add: showAdd };
const MOST_ROWS_SHOWN = 500;

async function showSaved() {
  await refreshOverview();
  const unwatch = (term) => ask("/page/terms", {}, { term, is_watched: false }).then(showSaved);
  const watched = overview.terms.map((term) =>
    element("li", {}, link(term, { term }), element("button", { ariaLabel: `Stop watching ${term}`, onclick: () => unwatch(term) }, "Remove")),
  );
  const all = element("li", {}, link("Search for all of them", overview.terms.map((term) => ["term", term])));
  const runs = overview.runs.map((run) => element("li", {}, link(run, { run })));
  byId("watched").replaceChildren(...watched, watched.length ? all : element("li", {}, "Search for a term, then choose Watch."));
  byId("runs").replaceChildren(...(runs.length ? runs : [element("li", {}, "Search, then choose Save to keep the hits as they are now.")]));
}

async function showSql() {
  byId("rows").replaceChildren();
  if (!here().has("query")) return;
  const found = await json("/page/sql", {}, { query: (byId("query").value = here().get("query")) });
  const rows = JSON.parse(found.table);
  const text = (value) => (value === null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));
  const row = (tag, values) => element("tr", {}, ...values.map((value) => element(tag, {}, text(value))));
  const body = rows.slice(0, MOST_ROWS_SHOWN).map((own) => row("td", Object.values(own)));
  const count = rows.length > MOST_ROWS_SHOWN ? `The first ${MOST_ROWS_SHOWN} rows` : `${rows.length} rows`;
  byId("rows").append(element("table", {}, row("th", Object.keys(rows[0] ?? {})), ...body), element("p", { className: "facts", role: "status" }, count));
  if (found.hits) showHits(found);
  else byId("problem").textContent = caveats([], found.failures);
  for (const id of ["watch", "save", "more"]) byId(id).hidden = true;
}

async function route() {
  const view = Object.hasOwn(VIEWS, here().get("view")) ? here().get("view") : "search";
  const staysOnHits = view === "search" && !byId("search").hidden && /(term|phones|example|like|run)=/.test(location.search);
  for (const name of Object.keys(VIEWS)) byId(name).hidden = name !== view;
  for (const own of document.querySelectorAll("nav a")) own.ariaCurrent = own.dataset.view === view ? "page" : null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  player.stop();
  stopChecking();
  byId("problem").textContent = "";
  byId("results").hidden ||= !staysOnHits;
  byId("export").hidden = view === "sql";
  await VIEWS[view]();
  await refreshOverview();
}

addEventListener("popstate", route);
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  byId("problem").textContent = event.reason.message;
});
addEventListener("click", (event) => {
  const own = event.target.closest("a[data-view]");
  if (event.target.matches("[data-close]")) event.target.closest("dialog").close();
  if (!own || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  go(new URL(own.href).searchParams);
});
byId("sql-form").onsubmit = (event) => (event.preventDefault(), go({ view: "sql", query: byId("query").value }));
byId("query").addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("sql-form").requestSubmit();
});

// The cookie holds the token now, so an address can be shown or copied without it.
const given = here();
given.delete("token");
await Promise.all([refreshOverview(), prepareWhisper()]);
followTranscribing();
if (overview.recordings === 0 && overview.sees_disk) given.set("view", "add");
history.replaceState(null, "", `/?${given}`);
route();
