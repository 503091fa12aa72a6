"use strict";
// The hit card and its keys, which the report and the search page share.
// All of the user's text goes in through textContent, so none of it is ever markup.
const byId = (id) => document.getElementById(id);
const PLACE = ["query", "recording_id", "channel", "start_s", "end_s"];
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
    <small class="checked" title="Whisper listened to this hit. The words are its own.">checked by Whisper</small></p>
  <p class="facts"></p>
</article>`;

function clock(seconds) {
  const tenths = Math.round(10 * seconds);
  const minutes = String(Math.floor(tenths / 600) % 60).padStart(2, "0");
  const rest = ((tenths % 600) / 10).toFixed(1).padStart(4, "0");
  return `${Math.floor(tenths / 36000)}:${minutes}:${rest}`;
}

function caveats(unlikely, failures) {
  const quoted = unlikely.map((query) => `“${query}”`).join(", ");
  const partial = failures.length ? `This result is partial. ${failures.slice(0, 3).join(". ")}. ` : "";
  return partial + (quoted && `No likely hit for ${quoted}: only weak ones follow.`);
}

// `actions` has play(hit, from_s, until_s), toggle(hit) and mark(hit, true, false or null).
class Cards {
  shown = [];
  current = null;

  constructor(actions) {
    this.actions = actions;
    this.template = document.createElement("template");
    this.template.innerHTML = CARD;
  }

  make(hit, facts) {
    const card = (hit.card = this.template.content.firstElementChild.cloneNode(true));
    const part = (selector) => card.querySelector(selector);
    const channel = hit.channel === 1 ? "" : `, channel ${hit.channel}`;
    part(".query").textContent = hit.query;
    part(".place").textContent = `${hit.recording_id}${channel} at ${clock(hit.start_s)}`;
    part(".facts").textContent = facts.map((fact) => fact.join(": ")).join(" · ");
    this.showReading(hit);
    part(".play").onclick = () => this.actions.toggle(hit);
    part(".right").onclick = () => this.actions.mark(hit, hit.mark === true ? null : true);
    part(".wrong").onclick = () => this.actions.mark(hit, hit.mark === false ? null : false);
    card.addEventListener("focusin", () => this.select(hit, false));
    return card;
  }

  // The score and the words, which a check may change.
  showReading(hit) {
    const part = (selector) => hit.card.querySelector(selector);
    const texts = { ".score": `${(100 * hit.score).toFixed(0)}%`, ".speaker": hit.speaker, ".before": hit.before, mark: hit.within, ".after": hit.after };
    for (const [selector, text] of Object.entries(texts)) part(selector).textContent = text;
    const [place, facts] = [part(".place").textContent, part(".facts").textContent];
    hit.text = [hit.query, place, ...Object.values(texts), facts].join(" ").normalize().toLowerCase();
    hit.card.setAttribute("aria-label", `${hit.query}, ${texts[".score"]}, ${place}`);
    hit.card.classList.toggle("confident", Boolean(hit.decision));
    part(".rough").hidden = !hit.is_rough;
    part(".checked").hidden = !hit.is_checked;
  }

  drawWaveform(hit) {
    const [svg, [start, end]] = [hit.card.querySelector("svg"), hit.clip_s];
    const x = (seconds) => ((seconds - start) / (end - start)) * hit.peaks.length;
    const bars = hit.peaks.map((peak, n) => `M${n + 0.5} ${-peak}v${2 * peak}`);
    svg.querySelector("path").setAttribute("d", bars.join(""));
    svg.querySelector(".span").setAttribute("x", x(hit.start_s));
    svg.querySelector(".span").setAttribute("width", x(hit.end_s) - x(hit.start_s));
    svg.onclick = (event) => {
      const box = svg.getBoundingClientRect();
      this.actions.play(hit, start + ((event.clientX - box.left) / box.width) * (end - start), end);
    };
  }

  showSilence(hit, reason) {
    for (const unused of ["svg", ".play"]) hit.card.querySelector(unused).remove();
    Object.assign(hit.card.querySelector(".silent"), { hidden: false, textContent: reason });
  }

  showCursor(hit, seconds) {
    const share = seconds === null ? 0 : (seconds - hit.clip_s[0]) / (hit.clip_s[1] - hit.clip_s[0]);
    hit.card.querySelector(".cursor")?.setAttribute("width", 160 * Math.max(0, share));
  }

  showMark(hit) {
    hit.card.querySelector(".right").setAttribute("aria-pressed", hit.mark === true);
    hit.card.querySelector(".wrong").setAttribute("aria-pressed", hit.mark === false);
  }

  select(hit, scroll = true) {
    this.current?.card.classList.remove("current");
    this.current = hit ?? null;
    hit?.card.classList.add("current");
    if (hit && scroll) {
      hit.card.focus({ preventScroll: true });
      hit.card.scrollIntoView({ block: "nearest" });
    }
  }

  move(step) {
    const next = this.shown[this.shown.indexOf(this.current) + step];
    if (!next) return;
    this.select(next);
    this.actions.play(next, ...(next.clip_s ?? []));
  }

  markAndMove(mark) {
    this.actions.mark(this.current, mark);
    if (mark !== null) this.move(1);
  }

  // `more` are the page's own keys.
  listen(more) {
    const keys = {
      arrowdown: () => this.move(1),
      j: () => this.move(1),
      arrowup: () => this.move(-1),
      k: () => this.move(-1),
      " ": (hit) => this.actions.toggle(hit),
      enter: (hit) => this.actions.play(hit, hit.start_s - 0.05, hit.end_s + 0.1),
      r: () => this.markAndMove(true),
      w: () => this.markAndMove(false),
      u: () => this.markAndMove(null),
    };
    document.addEventListener("keydown", (event) => {
      const key = event.key?.toLowerCase();
      if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
      if (event.target.matches("input, select, textarea")) {
        if (key === "escape" || (key === "enter" && !event.target.form)) this.select(this.current);
        return;
      }
      const isPress = event.target.matches("a, button, summary") && (key === " " || key === "enter");
      const action = more[key] ?? (this.current?.card.offsetParent && keys[key]);
      if (action && !isPress) {
        event.preventDefault();
        action(this.current);
      }
    });
  }
}
