// Talking to the server, the address, and making elements.
export const here = () => new URLSearchParams(location.search);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function link(text, parameters) {
  const made = element("a", { href: `/?${new URLSearchParams(parameters)}` }, text);
  made.dataset.view = "search";
  return made;
}

export function options(select, title, values) {
  select.replaceChildren(new Option(title, ""), ...values.map((value) => new Option(value, value)));
}

export function go(parameters) {
  const address = `/?${new URLSearchParams(parameters)}`;
  if (address !== location.pathname + location.search) history.pushState(null, "", address);
  dispatchEvent(new PopStateEvent("popstate"));
}

export async function ask(path, parameters = {}, body = undefined) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const request = {
    method: body === undefined ? "GET" : "POST",
    body: isJson ? JSON.stringify(body) : body,
    headers: isJson ? { "Content-Type": "application/json" } : {},
  };
  const response = await fetch(`${path}?${new URLSearchParams(parameters)}`, request).catch(() => {
    throw new Error("The server does not answer. Is “stddb serve” still running?");
  });
  if (response.ok) return response;
  throw new Error((await response.json().catch(() => null))?.detail ?? response.statusText);
}

export const json = async (...given) => (await ask(...given)).json();

// The box takes the language of `find`. Several terms, as from the watch list, are plain ones.
export function asked(given, whisper_model) {
  const pairs = [...given].map(([name, value]) => [name === "term" && given.getAll("term").length === 1 ? "query" : name, value]);
  return whisper_model ? [...pairs, ["verify", true], ["whisper_model", whisper_model]] : pairs;
}

export async function download(response) {
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  element("a", { href: URL.createObjectURL(await response.blob()), download: name }).click();
}

// What the database holds. It is asked for afresh in each view, since a terminal may add to it.
export const overview = {};

export async function refreshOverview() {
  Object.assign(overview, await json("/page/overview"));
  const hours = overview.duration_s / 3600;
  const length = hours < 1 ? `${Math.ceil(60 * hours)} min` : `${hours.toFixed(1)} h`;
  byId("name").textContent = overview.name;
  byId("size").textContent = `${overview.recordings.toLocaleString()} recordings, ${length}`;
  document.body.classList.toggle("read-only", overview.read_only);
  document.querySelector("nav [data-view=add]").hidden = !overview.sees_disk;
  dispatchEvent(new Event("overview"));
}
