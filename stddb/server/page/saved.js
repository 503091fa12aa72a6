// The Saved view: the watch list, saved searches, spoken queries and all marks.
import { aside, button, element, fillList, link, question } from "./dom.js";
import { flushed } from "./outbox.js";
import { json, post } from "./server.js";
import { announce, refreshOverview, state } from "./store.js";

/**
 * A button that deletes something, after a question that says what will go.
 * @param {{ kind: string, name: string, source?: string }} what @param {string | (() => Promise<string>)} text @param {string} [title]
 */
export function deleteButton(what, text, title = "Delete") {
  return button(title, async () => {
    if (!(await question(typeof text === "string" ? text : await text(), "Delete"))) return;
    await post("/page/delete", what);
    announce("corpus");
    announce("address");
  }, { className: "writes", ariaLabel: `${title} ${what.source ? `of ${what.name}` : what.name}` });
}

/** @param {(Node | string)[]} parts */
const row = (...parts) => element("li", {}, ...parts);

/** @param {AbortSignal} signal */
export async function showSaved(signal) {
  await flushed();
  /** @type {[{ query: string, right: number, all: number }[], unknown]} */
  const [tallies] = await Promise.all([json("/page/marks", {}, undefined, signal), refreshOverview()]);
  const { terms, runs, spoken } = state.overview;
  const watched = terms.map((term) => {
    const unwatch = () => post("/page/terms", { term, is_watched: false }).then(() => announce("address"));
    return row(link(term, { term }), button("Remove", unwatch, { className: "writes", ariaLabel: `Stop watching ${term}` }));
  });
  if (terms.length > 1) watched.push(row(link("Search for all of them", terms.map((term) => ["term", term]))));
  const marked = tallies.map(({ query, right, all }) => row(link(query, { marks: query }), aside(`${right} right, ${all - right} wrong`)));
  if (marked.length > 1) marked.push(row(link("All marks", { marks: "" })));
  fillList("watched", watched, "Search for a term, then choose Watch.");
  fillList("marked", marked, "Hits that you mark right or wrong are listed here.");
  fillList(
    "runs",
    runs.map((run) => row(link(run, { run }), deleteButton({ kind: "run", name: run }, `The saved search “${run}” and its list of hits will go. Your marks stay.`))),
    "Search, then choose Save to keep the hits as they are now.",
  );
  fillList(
    "spoken-queries",
    spoken.map((name) => row(link(name, { spoken: name }), deleteButton({ kind: "spoken", name }, `The takes of “${name}” will go. Your marks stay.`))),
    "Record a term, then choose Name and keep.",
  );
}
