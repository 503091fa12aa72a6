// Shows the view that the address names.
import { showAdd } from "./add.js";
import { byId } from "./card.js";
import { showCollection } from "./collection.js";
import { clearProblem, counted, dialog, showProblem } from "./dom.js";
import { leaveList } from "./hits.js";
import { sendLeftovers } from "./outbox.js";
import * as player from "./player.js";
import { showQuotations } from "./quotations.js";
import { followAddress } from "./recording.js";
import { showSaved } from "./saved.js";
import { showSearch } from "./search.js";
import { codeOf, queryOf } from "./server.js";
import { showSql } from "./sql.js";
import { showStart } from "./start.js";
import { go, note, on, refreshOverview, state } from "./store.js";
import { followTranscribing, prepareWhisper } from "./recognizers.js";

/** @type {Record<string, (signal: AbortSignal) => Promise<unknown>>} */
const VIEWS = { search: showSearch, quotations: showQuotations, saved: showSaved, sql: showSql, add: showAdd, collection: showCollection };
const WITHIN_A_SCREEN = ["at", "open", "open_channel", "open_s"];
let shown = { screen: /** @type {string | null} */ (null), hasRecording: false };

async function route() {
  const screen = `${queryOf([...state.address].filter(([name]) => !WITHIN_A_SCREEN.includes(name)))}`;
  const hasRecording = state.address.has("open");
  // Opening or closing a recording leaves the list under it just as it is.
  const staysOnScreen = screen === shown.screen && (hasRecording || shown.hasRecording);
  shown = { screen, hasRecording };
  player.stop();
  clearProblem();
  for (const id of ["question", "browser", "quotation"]) dialog(id).close();
  await Promise.all([staysOnScreen || showView(), followAddress()]);
}

async function showView() {
  const asked = state.address.get("view") ?? "";
  const view = Object.hasOwn(VIEWS, asked) ? asked : "search";
  for (const name of Object.keys(VIEWS)) byId(name).hidden = name !== view;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.id === `to-${view}` ? "page" : null;
  document.title = `${byId(`to-${view}`).firstChild?.textContent} · stddb`;
  leaveList(view === "search");
  await VIEWS[view](state.screen.renew());
  await refreshOverview();
}

function showOverview() {
  const { name, recordings, duration_s, notices, has_weak_model, is_archive, read_only, sees_disk } = state.overview;
  const length = duration_s < 3600 ? `${Math.ceil(duration_s / 60)} min` : `${(duration_s / 3600).toFixed(1)} h`;
  byId("name").textContent = name;
  byId("size").textContent = `${counted(recordings, "recording")}, ${length}`;
  byId("notice-count").textContent = notices ? `${notices}` : "";
  byId("weak-model").hidden = !has_weak_model;
  byId("to-add").hidden = !sees_disk;
  byId("read-only").textContent = !read_only ? "" : is_archive ? "An archive is read-only here. To mark or correct, serve one of its files." : "This server is read-only.";
  document.body.classList.toggle("empty", recordings === 0);
  document.body.classList.toggle("read-only", read_only);
  document.body.classList.toggle("no-disk", !sees_disk);
}

addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  showProblem(event.reason);
});
addEventListener("click", (event) => {
  const target = /** @type {HTMLElement} */ (event.target);
  const inner = target.closest("a.inner");
  if (target.matches("[data-close]")) target.closest("dialog")?.close();
  if (!(inner instanceof HTMLAnchorElement) || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  go(new URL(inner.href).searchParams);
});
byId("retry").onclick = () => location.reload();
on("overview", showOverview);

note("token", null); // the cookie holds it now, so an address can be shown or copied without it
try {
  await Promise.all([refreshOverview(), prepareWhisper()]);
  if (state.overview.recordings === 0 && state.overview.sees_disk && !state.address.size) note("view", "add");
  await sendLeftovers();
  on("address", route);
  followTranscribing();
  route();
} catch (error) {
  if (codeOf(error) !== "no_collection") throw error;
  await showStart();
}
