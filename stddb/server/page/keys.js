// The one place that hears the keyboard.
import { isForTarget } from "./card.js";

/** @typedef {Record<string, (event: KeyboardEvent) => unknown>} Keys By name in lower case, after any "ctrl+" and "shift+". */

/** @type {[string, Keys, () => boolean][]} */
const ofElements = [];
/** @type {{ applies: () => boolean, keys: Keys, otherwise: (event: KeyboardEvent) => void }[]} */
const ofThePage = [];

/** For when the focus is in such an element. @param {string} selector @param {Keys} keys */
export const bindKeys = (selector, keys, applies = () => true) => ofElements.push([selector, keys, applies]);

/** For when nothing that has the focus needs the key. @type {(binding: typeof ofThePage[0]) => unknown} */
export const bindPageKeys = (binding) => ofThePage.push(binding);

document.addEventListener("keydown", (event) => {
  const target = /** @type {HTMLElement} */ (event.target);
  if (event.altKey || event.isComposing || !event.key) return;
  const hasCtrl = event.ctrlKey || event.metaKey;
  const name = (hasCtrl ? "ctrl+" : "") + (event.shiftKey && (hasCtrl || event.key.length > 1) ? "shift+" : "") + event.key.toLowerCase();
  const page = hasCtrl || isForTarget(event) || document.querySelector("dialog[open]") ? null : ofThePage.find(({ applies }) => applies());
  const action = ofElements.find(([selector, keys, applies]) => keys[name] && target.matches(selector) && applies())?.[1][name] ?? page?.keys[name];
  if (!action) return page?.otherwise(event);
  event.preventDefault();
  action(event);
});
