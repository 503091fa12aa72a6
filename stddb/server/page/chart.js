// How often the term is said, by a column or by speaker.
import { byId } from "./card.js";
import { element, field, options } from "./dom.js";
import { toggleFilter } from "./filters.js";
import { json } from "./server.js";
import { change, hasSubject, isStoredList, listing, on, state } from "./store.js";

const BY_SPEAKER = "said_by";

/** @param {AbortSignal} signal */
export async function showChart(signal) {
  const by = state.address.get("by");
  if (!by || !hasSubject()) return (byId("chart").hidden = true);
  /** @type {[string, number][]} */
  const counts = await json("/page/counts", listing(), { by }, signal);
  const most = Math.max(1e-9, ...counts.map(([, count]) => count));
  if (counts.every(([value]) => /^[\d.: -]*$/.test(value))) counts.sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  const bars = counts.map(([value, count]) => {
    const [[name, filter], bar] = [by === BY_SPEAKER ? [by, value] : ["filter", `${by}=${value}`], element("i")];
    bar.style.width = `${(100 * count) / most}%`;
    const properties = { ariaPressed: state.address.has(name, filter), disabled: !filter, onclick: () => toggleFilter(name, filter) };
    return element("button", properties, element("span", {}, value || "(none)"), bar, count.toFixed(1));
  });
  const measure = state.address.has("topic") ? "How many passages fit well" : isStoredList() ? "How many of these hits are expected to be right" : "How often it is expected to be said";
  byId("chart-title").textContent = `${measure}, by ${by === BY_SPEAKER ? "who speaks" : by}. Choose a bar to filter.`;
  byId("chart-bars").replaceChildren(...bars);
  byId("chart").hidden = false;
}

byId("chart-column").onchange = () => {
  const by = field("chart-column").value;
  change((address) => (by ? address.set("by", by) : address.delete("by")));
};
on("overview", () => {
  options("chart-column", "Chart by…", Object.keys(state.overview.columns));
  if (state.overview.speakers.length) byId("chart-column").children[0].after(new Option("who speaks", BY_SPEAKER));
  field("chart-column").value = state.address.get("by") ?? "";
});
