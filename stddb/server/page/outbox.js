// People's changes on their way to the disk, in order. The browser keeps each until the server has it,
// so one that a reload or a stopped server interrupts is sent when the page is next open.
import { clearProblem, showProblem } from "./dom.js";
import { codeOf, pause, post } from "./server.js";
import { announce, state } from "./store.js";

/**
 * @typedef {object} Change
 * @property {string} path
 * @property {Record<string, any>} body
 * @property {string} [paragraph] Typing in one paragraph starts from the words that the last of it gave.
 */
/** @typedef {Change & { key: string, isSent?: boolean, saved: (answer: any) => unknown, refused: (error: Error) => unknown }} Waiting */

const RETRY_MS = 2000;
const PASSING = ["no_server", "no_token", "no_collection", "in_use"];
/** @type {Waiting[]} */
const waiting = [];
let count = 0;

export const outbox = {
  /** @type {Promise<unknown>} */
  idle: Promise.resolve(),
  isStuck: false,
  get isEmpty() {
    return waiting.length === 0;
  },
};

const prefix = () => `stddb-unsaved ${state.overview.identity} `;
/** @param {Waiting} change */
const remember = ({ key, path, body, paragraph }) => localStorage.setItem(key, JSON.stringify({ path, body, paragraph }));

/** Resolves to the server's answer. Typing takes the place of its paragraph's that has not left yet. @param {Change} change @returns {Promise<any>} */
export function send(change, key = `${prefix()}${Date.now()} ${`${count++}`.padStart(6, "0")}`) {
  return new Promise((saved, refused) => {
    const last = waiting.at(-1);
    if (change.paragraph && last?.paragraph === change.paragraph && !last.isSent) {
      last.saved(null);
      return remember(Object.assign(last, { body: { ...last.body, text: change.body.text }, saved, refused }));
    }
    const own = { ...change, key, saved, refused };
    remember(own);
    waiting.push(own);
    if (waiting.length === 1) outbox.idle = drain();
    announce("outbox");
  });
}

/** What `send` waits for before typing leaves, so that a word is saved once and not letter by letter. */
export const typing = { lastKeyMs: 0, pauseMs: 700 };

/** Resolves once all is saved, without waiting for a pause in the typing. */
export function flushed() {
  typing.lastKeyMs = 0;
  return outbox.idle;
}

async function drain() {
  while (waiting.length) {
    const [change] = waiting;
    while (change.paragraph && waiting.length === 1 && performance.now() < typing.lastKeyMs + typing.pauseMs) await pause(50);
    change.isSent = true;
    try {
      const answer = await post(change.path, change.body);
      for (const later of waiting.slice(1).filter((own) => own.paragraph && own.paragraph === change.paragraph)) {
        remember(Object.assign(later, { body: { ...later.body, words: wordsAfter(change.body.words, answer) } }));
      }
      change.saved(answer);
    } catch (error) {
      if (PASSING.includes(codeOf(error))) {
        outbox.isStuck = true;
        showProblem(Object.assign(/** @type {Error} */ (error), { message: `Your change is not saved yet. ${/** @type {Error} */ (error).message}` }));
        announce("outbox");
        await pause(RETRY_MS);
        continue;
      }
      change.refused(/** @type {Error} */ (error));
    }
    if (outbox.isStuck) clearProblem();
    outbox.isStuck = false;
    localStorage.removeItem(change.key);
    waiting.shift();
    announce("outbox");
  }
}

/**
 * A paragraph whose words are all deleted keeps its time, as a word with no text.
 * @template {{ start_s: number, end_s: number }} Word @param {Word[]} before @param {Word[]} answer
 */
export function wordsAfter(before, answer) {
  return answer.length ? answer : [{ ...before[0], end_s: before[before.length - 1].end_s, text: "", source: "correction" }];
}

/** Sends what an earlier page left. */
export function sendLeftovers() {
  for (const key of Object.keys(localStorage).filter((key) => key.startsWith(prefix())).sort()) {
    const change = JSON.parse(localStorage[key]);
    localStorage.removeItem(key);
    send(change, key).catch(showProblem);
  }
  return flushed();
}

addEventListener("beforeunload", (event) => outbox.isEmpty || (flushed(), event.preventDefault()));
