// Choosing a file or folder on the server's own disk.
import { byId } from "./card.js";
import { aside, button, counted, dialog, element } from "./dom.js";
import { json, Latest } from "./server.js";

/** @typedef {{ name: string, path: string, is_file: boolean }} Entry */
/** @typedef {{ path: string, parent: string, drives: string[], sounds: number, unlisted: number, entries: Entry[] }} Folder */

const listings = new Latest();

/** Resolves to the chosen path, or to null. @param {string} start @returns {Promise<string | null>} */
export function browse(start) {
  return new Promise((chosen, failed) => {
    /** @param {string} path */
    const finish = (path) => (chosen(path), dialog("browser").close());
    /** @param {string} text @param {() => unknown} act */
    const row = (text, act) => element("li", {}, button(text, act));
    /** @param {string} path */
    async function list(path) {
      /** @type {Folder} */
      const folder = await json("/page/folder", { path }, undefined, listings.renew());
      byId("browser-path").textContent = folder.path;
      byId("browser-entries").replaceChildren(
        ...(folder.parent === folder.path ? folder.drives.map((drive) => row(drive, () => list(drive))) : [row("↑ Up", () => list(folder.parent))]),
        ...folder.entries.map((entry) => (entry.is_file ? row(entry.name, () => finish(entry.path)) : row(`${entry.name}/`, () => list(entry.path)))),
        folder.unlisted ? aside(`and ${folder.unlisted.toLocaleString()} more`) : "",
      );
      byId("browser-choose").textContent = `Choose this folder${folder.sounds ? ` (${counted(folder.sounds, "sound file")})` : ""}`;
      byId("browser-choose").onclick = () => finish(folder.path);
      if (!dialog("browser").open) dialog("browser").showModal();
      byId("browser-entries").querySelector("button")?.focus();
    }
    dialog("browser").onclose = () => dialog("browser").open || (listings.renew(), chosen(null));
    list(start).catch(() => list("")).catch(failed);
  });
}
