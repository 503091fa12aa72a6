// Making elements, asking questions and showing problems.
import { byId } from "./card.js";
import { codeOf, queryOf } from "./server.js";

/** Any control of a form. @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (byId(id));
/** @param {string} id */
export const dialog = (id) => /** @type {HTMLDialogElement} */ (byId(id));

/** @type {(tag: string, properties?: object, ...children: (Node | string)[]) => HTMLElement} */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** @type {(text: string, onclick: () => unknown, properties?: object) => HTMLElement} */
export const button = (text, onclick, properties = {}) => element("button", { type: "button", onclick, ...properties }, text);
/** @type {(text: string, remove: () => unknown) => HTMLElement} */
export const chip = (text, remove) => button(`${text} ✕`, remove, { className: "chip", ariaLabel: `Remove ${text}` });
/** @param {string} text */
export const aside = (text) => element("span", { className: "facts" }, text);
/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string} text @param {import("./server.js").Parameters} parameters */
export const link = (text, parameters) => element("a", { href: `/?${queryOf(parameters)}`, className: "inner" }, text);

/** @param {string} id @param {string} title @param {string[]} values */
export function options(id, title, values) {
  byId(id).replaceChildren(new Option(title, ""), ...values.map((value) => new Option(value, value)));
}

/** A list that acts as a menu. @param {string} id @param {(choice: string) => unknown} act */
export function onChoice(id, act) {
  byId(id).onchange = () => {
    const choice = field(id).value;
    field(id).value = "";
    if (choice) act(choice);
  };
}

/** @param {string} id @param {() => unknown} act */
export function onSubmit(id, act) {
  byId(id).onsubmit = (event) => (event.preventDefault(), act());
}

/** @type {(id: string, rows: HTMLElement[], whenEmpty: string) => void} */
export const fillList = (id, rows, whenEmpty) => byId(id).replaceChildren(...(rows.length ? rows : [element("li", {}, aside(whenEmpty))]));

/**
 * Resolves to what was typed, or to "yes" if there is no `input`; and to null for no.
 * @param {string} text @param {string} yes @param {{ label: string, value?: string, choices?: string[] }} [input] @param {HTMLElement[]} [items]
 * @returns {Promise<string | null>}
 */
export function question(text, yes, input, items = []) {
  byId("question-text").textContent = text;
  byId("question-yes").textContent = yes;
  Object.assign(field("answer"), { hidden: !input, value: input?.value ?? "", ariaLabel: input?.label, placeholder: input?.label });
  byId("question-items").replaceChildren(...items);
  byId("answers").replaceChildren(...(input?.choices ?? []).map((choice) => new Option(choice)));
  dialog("question").showModal();
  (input ? field("answer") : byId("question-no")).focus();
  field("answer").select();
  return new Promise((answered) => {
    onSubmit("question-form", () => (answered(input ? field("answer").value.trim() : "yes"), dialog("question").close()));
    dialog("question").onclose = () => dialog("question").open || answered(null);
  });
}

/** In the open recording, if there is one. @param {unknown} error */
export function showProblem(error) {
  if (codeOf(error) === "cancelled") return;
  const message = error instanceof Error ? error.message : String(error);
  if (dialog("recording").open) byId("recording-problem").textContent = message;
  else byId("problem").textContent = message;
  byId("retry").hidden = !["no_server", "no_token", "in_use"].includes(codeOf(error));
}

export function clearProblem() {
  byId("problem").textContent = byId("recording-problem").textContent = "";
  byId("retry").hidden = true;
}
