// The hit card and its keys, which the report and the search page share.
// All of the user's text goes in through textContent, so none of it is ever markup.

/** @typedef {{ recording_id: string, channel: number, start_s: number, end_s: number }} Span */
/**
 * @typedef {object} Reading What a recogniser's check may change.
 * @property {number} score
 * @property {boolean} decision
 * @property {string} before
 * @property {string} within
 * @property {string} after
 * @property {boolean} is_rough
 * @property {boolean} is_checked
 * @property {string | null} speaker
 * @property {{ speaker: string | null, text: string } | null} [reply] What another speaker says next.
 */
/**
 * @typedef {object} Shown
 * @property {string} query
 * @property {string | null} method
 * @property {string | null} matched
 * @property {boolean | null} mark
 * @property {HTMLElement} card
 * @property {[number, number]} clip_s
 * @property {number[]} peaks
 * @property {string} text All that the card says, for filtering.
 */
/** @typedef {Span & Reading & Shown} Hit */
/**
 * @typedef {object} Actions
 * @property {(hit: Hit, from_s: number, until_s: number) => unknown} play
 * @property {(hit: Hit) => unknown} toggle
 * @property {(hit: Hit, correct: boolean | null) => unknown} mark
 * @property {(hit: Hit) => unknown} [selected]
 */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @type {(hit: Hit, selector: string) => HTMLElement} */
export const partOf = (hit, selector) => /** @type {HTMLElement} */ (hit.card.querySelector(selector));
export const PLACE = /** @type {const} */ (["query", "recording_id", "channel", "start_s", "end_s"]);
const CARD = `<article tabindex="-1">
  <div class="heading"><strong class="query"></strong><span class="score"></span><bdi class="speaker"></bdi><span class="place"></span></div>
  <div class="sound">
    <button class="play" aria-label="Play">▶</button>
    <svg preserveAspectRatio="none" viewBox="0 -20 160 40" role="img" aria-label="Waveform">
      <rect class="span" y="-20" height="40"/><path/><rect class="cursor" y="-20" height="40" width="0"/>
    </svg>
    <span class="silent" hidden></span>
    <button class="right">Right</button><button class="wrong">Wrong</button>
  </div>
  <p class="heard" dir="auto"><span class="before"></span> <mark></mark> <span class="after"></span>
    <small class="rough" title="Guessed from the sound. It is no transcript.">rough guess</small>
    <small class="checked" title="A recogniser listened to this hit. The words are its own.">checked by a recogniser</small></p>
  <p class="reply" dir="auto" hidden></p>
  <p class="facts"></p>
</article>`;

/** @param {number} seconds */
export function clock(seconds) {
  const tenths = Math.round(10 * seconds);
  const minutes = String(Math.floor(tenths / 600) % 60).padStart(2, "0");
  const rest = ((tenths % 600) / 10).toFixed(1).padStart(4, "0");
  return `${Math.floor(tenths / 36000)}:${minutes}:${rest}`;
}

/** @param {string[]} unlikely @param {string[]} failures */
export function caveats(unlikely, failures, hasHits = true) {
  const quoted = unlikely.map((query) => `“${query}”`).join(", ");
  const partial = failures.length ? `This result is partial. ${failures.slice(0, 3).join(". ")}. ` : "";
  return partial + (quoted && `No likely hit for ${quoted}${hasHits ? ": only weak ones follow" : ""}.`);
}

export class Cards {
  /** @type {Hit[]} */
  shown = [];
  /** @type {Hit | null} */
  current = null;

  /** @param {Actions} actions */
  constructor(actions) {
    this.actions = actions;
    this.template = document.createElement("template");
    this.template.innerHTML = CARD;
  }

  /** @param {Hit} hit @param {string[][]} facts */
  make(hit, facts) {
    hit.card = /** @type {HTMLElement} */ (this.template.content.children[0].cloneNode(true));
    const channel = hit.channel === 1 ? "" : `, channel ${hit.channel}`;
    partOf(hit, ".query").textContent = hit.query;
    partOf(hit, ".place").textContent = `${hit.recording_id}${channel} at ${clock(hit.start_s)}`;
    partOf(hit, ".facts").textContent = facts.map((fact) => fact.join(": ")).join(" · ");
    this.showReading(hit);
    partOf(hit, ".play").onclick = () => this.actions.toggle(hit);
    for (const [selector, verdict] of Object.entries({ ".right": true, ".wrong": false })) {
      partOf(hit, selector).onclick = () => {
        this.actions.mark(hit, hit.mark === verdict ? null : verdict);
        hit.card.focus({ preventScroll: true }); // or Space would press the button again
      };
    }
    hit.card.addEventListener("focusin", () => this.select(hit, false));
    return hit.card;
  }

  /** @param {Hit} hit */
  showReading(hit) {
    const isPassage = hit.method === "topic"; // whose score is no probability
    hit.card.classList.toggle("passage", isPassage);
    Object.assign(partOf(hit, ".reply"), { hidden: !hit.reply, textContent: hit.reply && `${hit.reply.speaker ?? "Reply"}: ${hit.reply.text}` });
    const texts = { ".score": isPassage ? `fit ${hit.score.toFixed(2)}` : `${(100 * hit.score).toFixed(0)}%`, ".speaker": hit.speaker, ".before": hit.before, mark: hit.within, ".after": hit.after };
    for (const [selector, text] of Object.entries(texts)) partOf(hit, selector).textContent = text;
    const [place, facts] = [partOf(hit, ".place").textContent, partOf(hit, ".facts").textContent];
    hit.text = [hit.query, place, ...Object.values(texts), facts].join(" ").normalize().toLowerCase();
    hit.card.setAttribute("aria-label", `${hit.query}, ${texts[".score"]}, ${place}`);
    hit.card.classList.toggle("confident", Boolean(hit.decision));
    partOf(hit, ".rough").hidden = !hit.is_rough;
    partOf(hit, ".checked").hidden = !hit.is_checked;
  }

  /** @param {Hit} hit */
  drawWaveform(hit) {
    const [svg, [start, end]] = [partOf(hit, "svg"), hit.clip_s];
    const [left, right] = [hit.start_s, hit.end_s].map((seconds) => ((seconds - start) / (end - start)) * hit.peaks.length);
    const bars = hit.peaks.map((peak, n) => `M${n + 0.5} ${-peak}v${2 * peak}`);
    partOf(hit, "path").setAttribute("d", bars.join(""));
    partOf(hit, ".span").setAttribute("x", `${left}`);
    partOf(hit, ".span").setAttribute("width", `${right - left}`);
    svg.onclick = (event) => {
      const box = svg.getBoundingClientRect();
      this.actions.play(hit, start + ((event.clientX - box.left) / box.width) * (end - start), end);
    };
  }

  /** @param {Hit} hit @param {string} reason */
  showSilence(hit, reason) {
    for (const unused of ["svg", ".play"]) hit.card.querySelector(unused)?.remove();
    Object.assign(partOf(hit, ".silent"), { hidden: false, textContent: reason });
  }

  /** @param {Hit} hit @param {number | null} seconds */
  showCursor(hit, seconds) {
    const share = seconds === null ? 0 : (seconds - hit.clip_s[0]) / (hit.clip_s[1] - hit.clip_s[0]);
    hit.card.querySelector(".cursor")?.setAttribute("width", `${160 * Math.max(0, share)}`);
  }

  /** @param {Hit} hit */
  showMark(hit) {
    partOf(hit, ".right").ariaPressed = `${hit.mark === true}`;
    partOf(hit, ".wrong").ariaPressed = `${hit.mark === false}`;
  }

  /** @param {Hit | null | undefined} hit */
  select(hit, scroll = true) {
    this.current?.card.classList.remove("current");
    this.current = hit ?? null;
    if (!hit) return;
    hit.card.classList.add("current");
    this.actions.selected?.(hit);
    if (scroll) {
      hit.card.focus({ preventScroll: true });
      hit.card.scrollIntoView({ block: "nearest" });
    }
  }

  /** @param {number} step */
  move(step) {
    const next = this.shown[this.current ? this.shown.indexOf(this.current) + step : 0];
    if (!next) return;
    this.select(next);
    this.actions.play(next, next.clip_s?.[0], next.clip_s?.[1]);
  }

  /** What each key does, by its name in lower case. */
  keys() {
    /** @type {(act: (hit: Hit) => unknown) => () => unknown} */
    const onHit = (act) => () => this.current && act(this.current);
    /** @param {boolean} correct */
    const markAndMove = (correct) => onHit((hit) => (this.actions.mark(hit, correct), this.move(1)));
    return {
      arrowdown: () => this.move(1),
      j: () => this.move(1),
      arrowup: () => this.move(-1),
      k: () => this.move(-1),
      " ": onHit((hit) => this.actions.toggle(hit)),
      enter: onHit((hit) => this.actions.play(hit, hit.start_s - 0.05, hit.end_s + 0.1)),
      r: markAndMove(true),
      w: markAndMove(false),
      u: onHit((hit) => this.actions.mark(hit, null)),
    };
  }
}

/** Whether the element that has the focus needs this key itself. @param {KeyboardEvent} event */
export function isForTarget({ target, key }) {
  const focused = /** @type {HTMLElement} */ (target);
  return focused.matches("input, select, textarea") || (focused.matches("a, button, summary") && (key === " " || key === "Enter"));
}
