// The first screen of a server that was given no collection: making one, or opening one again.

import { browse } from "./browse.js";
import { byId } from "./card.js";
import { aside, button, element, field, fillList, onSubmit } from "./dom.js";
import { json, post } from "./server.js";

/** @param {string} path */
const reopen = (path) => post("/page/collections/open", { path }).then(() => location.reload());

export async function showStart() {
  /** @type {{ folder: string, known: { name: string, path: string }[] }} */
  const { folder, known } = await json("/page/collections");
  const rows = known.map(({ name, path }) => element("li", {}, button(name, () => reopen(path), { className: "name" }), aside(path)));
  fillList("known-collections", rows, "You have none yet.");
  field("new-folder").value = folder;
  document.body.classList.add("starting");
  byId("start").hidden = false;
  (byId("known-collections").querySelector("button") ?? byId("new-name")).focus();
}

byId("open-collection").onclick = async () => {
  const path = await browse(field("new-folder").value);
  if (path !== null) await reopen(path);
};
byId("browse-new-folder").onclick = async () => (field("new-folder").value = (await browse(field("new-folder").value)) ?? field("new-folder").value);
onSubmit("new-collection", () => post("/page/collections/new", { folder: field("new-folder").value, name: field("new-name").value }).then(() => location.reload()));
