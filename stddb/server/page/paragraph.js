// One paragraph of the open transcript. It is a single run of plain text, and its words are coloured
// from outside, so that nothing but typing ever touches the text or the caret.
import { element } from "./dom.js";

/**
 * @typedef {object} Word
 * @property {number} start_s
 * @property {number} end_s
 * @property {string} text
 * @property {string} source
 * @property {string} [machine] Who wrote it, unless a person did.
 * @property {boolean} [is_doubtful]
 */
/** @typedef {{ speaker: string | null, is_break: boolean, words: Word[] }} Stored */
/** @typedef {{ paragraph: Paragraph, offset: number }} Place */

const UNSPACED = /[\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]/;
const STYLES = /** @type {Record<string, string>} */ ({ rough: "guess", respelling: "respelt" });
const SIGN = "gap";
/** @type {WeakMap<Node, Paragraph>} */
const owners = new WeakMap();

/** @param {string} name */
export function highlight(name) {
  if (!CSS.highlights.has(name)) CSS.highlights.set(name, new Highlight());
  return /** @type {Highlight} */ (CSS.highlights.get(name));
}

/** @param {Word[]} words */
const joined = (words) => words.reduce((text, word) => text + (!text || (UNSPACED.test(text.slice(-1)) && UNSPACED.test(word.text[0])) ? "" : " ") + word.text, "");

export class Paragraph {
  id = `${Date.now()} ${Math.random()}`;
  /** How many of its changes are on their way. */
  sending = 0;
  /** @type {[Highlight, StaticRange][]} */
  #coloured = [];
  /** @type {{ text: string, bounds: number[][] } | null} */
  #layout = null;

  /** @param {Stored} stored */
  constructor({ speaker, is_break, words }) {
    this.speaker = speaker;
    this.isBreak = is_break;
    this.key = Paragraph.keyOf({ speaker, is_break, words });
    this.start_s = words[0].start_s;
    /** What stands for words that are redacted or have no times. It cannot be typed over. */
    this.signs = words.filter((word) => word.source === SIGN).map((word) => word.text);
    this.words = words.filter((word) => word.source !== SIGN);
    this.element = element("p", { dir: "auto" }, joined(words), element("br"));
    this.savedText = this.typedText;
    owners.set(this.element, this);
  }

  /** @param {Stored} stored */
  static keyOf({ is_break, words }) {
    return JSON.stringify([is_break, words.map(({ start_s, text, source, is_doubtful }) => [start_s, text, source, is_doubtful])]);
  }

  /** @param {Node | null} node @param {number} offset @returns {Place | null} */
  static at(node, offset) {
    const block = (node instanceof Element ? node : node?.parentElement)?.closest("p");
    const paragraph = block && owners.get(block);
    if (!paragraph || !node) return null;
    const before = new Range();
    before.setStart(paragraph.element, 0);
    before.setEnd(node, offset);
    return { paragraph, offset: `${before}`.length };
  }

  /** An input method may have left the text in pieces, or none at all. */
  get node() {
    const { firstChild, childNodes, textContent } = this.element;
    if (!(firstChild instanceof Text) || childNodes.length > 2 || firstChild.data !== textContent) this.element.replaceChildren(new Text(textContent ?? ""), element("br"));
    return /** @type {Text} */ (this.element.firstChild);
  }

  get text() {
    return this.element.textContent ?? "";
  }

  /** With spaces in place of its signs. */
  get typedText() {
    return this.signs.reduce((text, sign) => text.replace(sign, " ".repeat(sign.length)), this.text);
  }

  get isUnsaved() {
    return this.sending > 0 || this.typedText !== this.savedText;
  }

  get end_s() {
    return Math.max(this.start_s, ...this.words.map((word) => word.end_s));
  }

  get signBounds() {
    let from = 0;
    return this.signs.map((sign) => [(from = this.text.indexOf(sign, from)), (from += sign.length)]);
  }

  /** Where each word begins and ends in the text as it is now, whatever has been typed since it was saved. */
  get bounds() {
    const [saved, text] = [this.savedText, this.typedText];
    if (this.#layout?.text === text) return this.#layout.bounds;
    let [head, tail, from] = [0, 0, 0];
    while (head < Math.min(saved.length, text.length) && saved[head] === text[head]) head++;
    while (tail < Math.min(saved.length, text.length) - head && saved.at(-1 - tail) === text.at(-1 - tail)) tail++;
    /** @param {number} offset */
    const moved = (offset) => (offset >= saved.length - tail && offset > head ? offset + text.length - saved.length : Math.min(offset, text.length - tail));
    const bounds = this.words.map((word) => [(from = Math.max(from, saved.indexOf(word.text, from))), (from += word.text.length)].map(moved));
    this.#layout = { text, bounds };
    return bounds;
  }

  /** @param {Word[]} words @param {string} text That they were made from. */
  takeSaved(words, text) {
    Object.assign(this, { words, savedText: text, key: "" });
    this.#layout = null;
    this.colour();
  }

  /** The number of the word at an offset, or else of the one before it. @param {number} offset */
  wordAt(offset) {
    return Math.max(0, this.bounds.findLastIndex(([start]) => start <= offset));
  }

  /** @param {number} start @param {number} end */
  range(start, end) {
    const node = this.element.firstChild ?? this.element;
    return new StaticRange({ startContainer: node, startOffset: start, endContainer: node, endOffset: end });
  }

  colour() {
    this.uncolour();
    /** @type {(name: string, bounds: number[]) => unknown} */
    const add = (name, [start, end]) => this.#coloured.push([highlight(name), this.range(start, end)]);
    this.words.forEach((word, n) => {
      const name = STYLES[word.source] ?? (word.is_doubtful ? "doubtful" : word.source === "correction" && "checked");
      if (name) add(name, this.bounds[n]);
    });
    for (const bounds of this.signBounds) add("sign", bounds);
    for (const [own, range] of this.#coloured) own.add(range);
  }

  uncolour() {
    for (const [own, range] of this.#coloured.splice(0)) own.delete(range);
  }
}
