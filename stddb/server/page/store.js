// The page's state. The address records what is on the screen, so Back, reloading and bookmarks work.
import { json, Latest, queryOf } from "./server.js";

/**
 * @typedef {object} Overview What the database holds.
 * @property {string} name
 * @property {string} identity Of its file, among those that this browser has shown.
 * @property {number} recordings
 * @property {number} duration_s
 * @property {number} notices
 * @property {Record<string, string[]>} columns The commonest values of each.
 * @property {string[]} runs
 * @property {string[]} spoken
 * @property {string[]} speakers
 * @property {string[]} terms
 * @property {string[]} formats
 * @property {string[]} transcript_formats
 * @property {boolean} has_phones
 * @property {boolean} has_weak_model
 * @property {boolean} is_archive
 * @property {boolean} read_only
 * @property {boolean} sees_disk
 */
/**
 * `address` and `overview` are told when they change; `whisper` when another model is chosen;
 * `words` when transcripts or speakers change; `corpus` when hits may have come or gone;
 * `outbox` when a change is sent or saved; and `place` when another hit is chosen.
 * @typedef {"address" | "overview" | "whisper" | "words" | "corpus" | "added" | "outbox" | "place"} Topic
 */

export const SUBJECTS = ["term", "topic", "phones", "example", "spoken", "like", "channel", "run", "marks", "repeat"];
const OF_THE_SCREEN = ["view", "by", "token", "at", "open", "open_channel", "open_s"];

export const state = {
  address: new URLSearchParams(location.search),
  /** Whether Back, Forward or a reload led to it. */
  isRevisit: true,
  overview: /** @type {Overview} */ ({}),
  /** The recogniser's model that may listen now. */
  whisperModel: /** @type {string | null} */ (null),
  /** Its signal is cancelled when the view or its list is left. */
  screen: new Latest(),
};
const changes = new EventTarget();
const overviews = new Latest();

/** @param {Topic} topic @param {() => unknown} listener */
export const on = (topic, listener) => changes.addEventListener(topic, listener);
/** @param {Topic} topic */
export const announce = (topic) => changes.dispatchEvent(new Event(topic));

/** @param {import("./server.js").Parameters} parameters */
export function go(parameters) {
  const address = queryOf(parameters);
  if (`${address}` !== `${state.address}`) history.pushState({ isOurs: true }, "", `/?${address}`);
  Object.assign(state, { address, isRevisit: false });
  announce("address");
}

/** Goes to an edited copy of the address. @param {(address: URLSearchParams) => unknown} edit */
export function change(edit) {
  const address = queryOf(state.address);
  edit(address);
  go(address);
}

/** Records a detail of the screen, with no step in the history. @param {string} name @param {string | null} value */
export function note(name, value) {
  if (value === state.address.get(name)) return;
  if (value === null) state.address.delete(name);
  else state.address.set(name, value);
  history.replaceState(history.state, "", `/?${state.address}`);
}

/** Asks for something else, with the same filters. @param {string[][]} subject */
export function searchFor(subject) {
  change((address) => {
    for (const name of [...SUBJECTS, "top_k", "at", "view", "query", "open", "open_channel", "open_s"]) address.delete(name);
    for (const [name, value] of subject) address.append(name, value);
  });
}

export const hasSubject = () => SUBJECTS.some((name) => state.address.has(name));
export const isStoredList = () => ["run", "marks", "repeat"].some((name) => state.address.has(name));

/** The one term that is asked for, if it has no operators. */
export function plainTerm() {
  const [term, other] = state.address.getAll("term");
  return term && !other && !/\b(OR|AND|NOT|NEAR)\b|["“”„«»()]|(^|\s)\//.test(term) ? term : null;
}

/** The topic that is asked for, unless a passage stands for it. */
export function typedTopic() {
  const topic = state.address.get("topic");
  return topic && !/:[\d.]+-[\d.]+$/.test(topic) ? topic : null;
}

/** The list as the server takes it. The box takes the language of `find`; several terms are plain ones. */
export function listing() {
  const isOneTerm = state.address.getAll("term").length === 1;
  const pairs = [...state.address].filter(([name]) => !OF_THE_SCREEN.includes(name));
  const asked = queryOf(pairs.map(([name, value]) => [name === "term" && isOneTerm ? "query" : name, value]));
  if (state.whisperModel && !isStoredList() && !state.address.has("topic")) {
    asked.set("verify", "true");
    asked.set("whisper_model", state.whisperModel);
  }
  return asked;
}

/** A terminal may have added to the database, so each view asks afresh. */
export async function refreshOverview() {
  state.overview = await json("/page/overview", {}, undefined, overviews.renew()).catch((error) => {
    if (error.name !== "AbortError") throw error;
    return state.overview;
  });
  announce("overview");
}

addEventListener("popstate", () => {
  Object.assign(state, { address: new URLSearchParams(location.search), isRevisit: true });
  announce("address");
});
