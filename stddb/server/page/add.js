// Adding files from the server's own disk, and choosing them.
import { ask, element, go, here, json, refreshOverview } from "./common.js";

const POLLING_MS = 400;
let timer = null;

// Resolves to the chosen path; if the user cancels, never.
function browse(start) {
  return new Promise((chosen) => {
    const finish = (path) => (byId("browser").close(), chosen(path));
    const row = (text, onclick) => element("li", {}, element("button", { onclick }, text));
    async function list(path) {
      const folder = await json("/page/folder", { path });
      byId("browser-path").textContent = folder.path;
      byId("browser-entries").replaceChildren(
        row("↑ Up", () => list(folder.parent)),
        ...folder.entries.map((own) => (own.is_file ? row(own.name, () => finish(own.path)) : row(`${own.name}/`, () => list(own.path)))),
      );
      byId("browser-choose").textContent = `Choose this folder${folder.sounds ? ` (${folder.sounds} sound files)` : ""}`;
      byId("browser-choose").onclick = () => finish(folder.path);
      if (!byId("browser").open) byId("browser").showModal();
      byId("browser-entries").querySelector("button").focus();
    }
    list(start).catch(() => list(""));
  });
}

export async function showAdd() {
  clearTimeout(timer);
  const { running, title, share, left_s, messages, outcome } = await json("/page/add");
  const left = left_s === null ? "" : left_s < 90 ? `, ${Math.ceil(left_s)} s left` : `, ${Math.round(left_s / 60)} min left`;
  const failures = messages.filter((message) => message.failed).length;
  const ending = failures ? `${outcome} ${failures} failed, as listed below.` : outcome;
  byId("add-status").textContent = running ? `${title}: ${Math.floor(100 * share)}%${left}` : ending;
  Object.assign(byId("add-progress"), { hidden: !running, value: share });
  byId("add-start").disabled = running;
  byId("add-stop").hidden = !running;
  byId("add-done").hidden = running || !outcome;
  byId("add-messages").replaceChildren(...messages.map((own) => element("li", { className: own.failed ? "failed" : "" }, own.text)));
  if (running) timer = setTimeout(showAdd, POLLING_MS);
  else if (outcome) await refreshOverview();
}

for (const button of document.querySelectorAll("[data-browse]")) {
  const input = byId(button.dataset.browse);
  button.onclick = async () => (input.value = await browse(input.value || byId("add-audio").value));
}
byId("add-form").onsubmit = async (event) => {
  event.preventDefault();
  byId("problem").textContent = "";
  const paths = ["audio", "metadata", "transcripts"].map((name) => [name, byId(`add-${name}`).value]);
  await ask("/page/add", {}, Object.fromEntries(paths));
  await showAdd();
};
byId("add-stop").onclick = () => ask("/page/add/stop", {}, {});
byId("relocate").onclick = async () => {
  await ask("/page/relocate", {}, { folder: await browse("") });
  go(here());
};
