// Going from one doubtful word to the next, and choosing among what the recogniser also considered.
import { byId } from "./card.js";
import { aside, button } from "./dom.js";
import { bindKeys } from "./keys.js";
import { onRecording, opened, track } from "./opened.js";
import { json, Latest } from "./server.js";
import { state } from "./store.js";
import { readSelection, select, selectedPlaces, text, wordAtTime } from "./transcript.js";
import { playAround } from "./transport.js";
import { replace, tell } from "./typing.js";

const offers = new Latest();
const offer = { choices: /** @type {string[]} */ ([]), chosen: -1, start: 0, paragraph: /** @type {import("./paragraph.js").Paragraph | null} */ (null) };

async function nextDoubt() {
  const now = wordAtTime(opened.position_s);
  const from = selectedPlaces()?.[1] ?? (now && { paragraph: now.paragraph, offset: now.bounds[0] });
  if (!from) return;
  for (const paragraph of text.paragraphs.slice(text.paragraphs.indexOf(from.paragraph))) {
    const n = paragraph.words.findIndex((word, k) => word.is_doubtful && (paragraph !== from.paragraph || paragraph.bounds[k][0] >= from.offset));
    if (n >= 0) return await visit(paragraph, n);
  }
  withdraw();
  tell(byId("later").hidden ? "There are no more doubtful words." : "There are no more doubtful words here; choose Later for more text.");
}

/** Its punctuation is left out of the selection, so that typing keeps it. @param {import("./paragraph.js").Paragraph} paragraph @param {number} n */
async function visit(paragraph, n) {
  const [word, signal] = [paragraph.words[n], AbortSignal.any([offers.renew(), opened.requests.signal])];
  const [, before, letters] = word.text.match(/^([^\p{L}\p{N}]*)(.*?)[^\p{L}\p{M}\p{N}]*$/su) ?? ["", "", word.text];
  const start = paragraph.bounds[n][0] + before.length;
  select(paragraph, start, start + letters.length);
  readSelection();
  playAround(word);
  tell("");
  Object.assign(offer, { paragraph, start, choices: [], chosen: -1 });
  show();
  const span = { ...track(), start_s: word.start_s, end_s: Math.max(word.end_s, word.start_s + 0.001) };
  /** @type {string[]} */
  const others = await json("/page/alternatives", {}, { span, text: word.text }, signal);
  const hasCapital = /^\p{Lu}/u.test(letters) && (n === 0 || /[.?!]$/.test(paragraph.words[n - 1].text));
  offer.choices = others.map((other) => other.replace(/^[^\p{L}\p{N}]+|[^\p{L}\p{M}\p{N}]+$/gu, "")).map((other) => (hasCapital ? other[0].toUpperCase() + other.slice(1) : other));
  if (others.length) show();
  else tell("The recogniser thought of no other word here. Type over it, or press Tab for the next.");
}

function show() {
  const choices = offer.choices.map((choice, n) => button(choice, () => choose(n), { ariaPressed: `${n === offer.chosen}`, disabled: state.overview.read_only }));
  byId("alternatives").replaceChildren(...(choices.length ? [aside("Or, with ↓ and Enter:"), ...choices] : []));
}

function withdraw() {
  offers.renew();
  Object.assign(offer, { paragraph: null, choices: [], chosen: -1 });
  show();
}

/** @param {number} n */
function choose(n) {
  const [places, choice] = [selectedPlaces(), offer.choices[n]];
  withdraw();
  if (places && choice && !state.overview.read_only) replace(places, choice);
}

/** @param {number} step */
function move(step) {
  offer.chosen = (Math.max(offer.chosen, step < 0 ? 0 : -1) + step + offer.choices.length) % offer.choices.length;
  show();
}

byId("next-doubt").onclick = nextDoubt;
bindKeys("#transcript", { tab: nextDoubt });
bindKeys("#transcript", { arrowdown: () => move(1), arrowup: () => move(-1), enter: () => choose(offer.chosen) }, () => offer.choices.length > 0);
document.addEventListener("selectionchange", () => {
  const [first, last] = selectedPlaces() ?? [];
  if (offer.paragraph && (first?.paragraph !== offer.paragraph || first.offset !== offer.start || first.offset === last?.offset)) withdraw();
});
onRecording("opened", withdraw);
