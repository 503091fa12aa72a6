// The open recording's key terms, each with a tick wherever it is said.
import { byId, clock } from "./card.js";
import { discovered } from "./contents.js";
import { button, element } from "./dom.js";
import { onRecording, opened } from "./opened.js";
import { state } from "./store.js";
import { prepareTopics } from "./topics.js";
import { seek } from "./transport.js";

const LEAD_S = 0.3;

async function show() {
  byId("key-terms").replaceChildren();
  if (!(/** @type {HTMLDetailsElement} */ (byId("timeline")).open)) return;
  if (!(await prepareTopics(byId("key-terms-status"), opened.requests.signal))) return;
  const asked = { recording_id: opened.recording_id, insists: true };
  /** @type {{ term: string, count: number, source: string, times_s: number[] }[]} */
  const terms = (await discovered("/page/key-terms", asked, byId("key-terms-status"), opened.requests.signal)) ?? [];
  if (terms.length === 0) byId("key-terms-status").textContent = "It has none: nothing in it is transcribed or repeated.";
  byId("key-terms").replaceChildren(
    ...terms.map(({ term, count, source, times_s }) => {
      const next = () => seek((times_s.find((time_s) => time_s > opened.position_s + 2 * LEAD_S) ?? times_s[0]) - LEAD_S);
      const ticks = times_s.map((time_s) => {
        const tick = element("i", { title: clock(time_s), onclick: () => seek(time_s - LEAD_S) });
        tick.style.left = `${(100 * time_s) / opened.duration_s}%`;
        return tick;
      });
      return element("li", {}, button(`${term} (${count})`, next, { className: source === "sound" ? "guess" : "", dir: "auto" }), element("span", {}, ...ticks));
    }),
  );
}

byId("timeline").ontoggle = show;
onRecording("opened", () => ((byId("timeline").hidden = state.overview.is_archive), show()));
onRecording("edited", show);
