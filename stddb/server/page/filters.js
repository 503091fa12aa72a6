// Narrowing a list by the metadata of its recordings, and by who speaks.
import { byId } from "./card.js";
import { button, chip, element, field, onChoice, onSubmit, options } from "./dom.js";
import { openRecording } from "./hits.js";
import { change, on, state } from "./store.js";

const BY_SPEAKER = { said_by: "Said by", not_said_by: "Not said by" };
const NUMBER_OR_DATE = /^(-?[\d.]+|\d{4}-\d\d-\d\d.*)?$/;

/** @param {string} name @param {string} value */
export function toggleFilter(name, value) {
  change((address) => {
    address.delete("at");
    if (address.has(name, value)) address.delete(name, value);
    else address.append(name, value);
  });
}

/** @param {string} filter */
function describe(filter) {
  const [, column, low, high] = filter.match(/^(.*?)=([\d.:-]*?)\.\.([\d.:-]*)$/s) ?? [];
  return column ? `${column}: ${low && high ? `${low} to ${high}` : low ? `from ${low}` : `up to ${high}`}` : filter.replace("=", ": ");
}

export function showFilters() {
  byId("filters").replaceChildren(
    ...Object.entries(BY_SPEAKER).flatMap(([name, title]) => state.address.getAll(name).map((who) => chip(`${title} ${who}`, () => toggleFilter(name, who)))),
    ...state.address.getAll("filter").flatMap((filter) => {
      const recording_id = filter.match(/^recording_id=(.*)/s)?.[1];
      const opening = recording_id ? [button("Open it", () => openRecording({ recording_id, channel: 1, start_s: 0 }))] : [];
      return [chip(describe(filter), () => toggleFilter("filter", filter)), ...opening];
    }),
  );
}

function showInputs() {
  const column = field("filter-column").value;
  const values = state.overview.columns[column] ?? [];
  const isRanged = column !== "recording_id" && values.some(Boolean) && values.every((value) => NUMBER_OR_DATE.test(value));
  byId("filter-values").replaceChildren(...values.map((value) => new Option(value)));
  Object.assign(field("filter-value"), { hidden: !column, value: "", placeholder: isRanged ? "From" : "Choose or type" });
  Object.assign(field("filter-until"), { hidden: !isRanged, value: "" });
  byId("filter-apply").hidden = !isRanged;
  if (column) field("filter-value").focus();
}

function apply() {
  const [column, low, high] = ["column", "value", "until"].map((name) => field(`filter-${name}`).value);
  const wanted = field("filter-until").hidden || low === high ? low : `${low.trim()}..${high.trim()}`;
  if (!wanted) return;
  field("filter-column").value = "";
  showInputs();
  toggleFilter("filter", `${column}=${wanted}`);
}

byId("filter-column").onchange = showInputs;
byId("filter-value").onchange = () => field("filter-until").hidden && apply();
onSubmit("filtering", apply);
onChoice("said-by", (choice) => toggleFilter(.../** @type {[string, string]} */ (JSON.parse(choice))));
on("overview", () => {
  const { columns, speakers } = state.overview;
  if (!field("filter-column").value) options("filter-column", "Filter by…", Object.keys(columns));
  const groups = Object.entries(BY_SPEAKER).map(([name, label]) => element("optgroup", { label }, ...speakers.map((who) => new Option(who, JSON.stringify([name, who])))));
  byId("said-by").replaceChildren(new Option("Said by…", ""), ...groups);
  byId("said-by").hidden = speakers.length === 0;
});
// A speaker who has been renamed can no longer be asked for.
on("words", () => {
  const gone = [...state.address].find(([name, who]) => name in BY_SPEAKER && !state.overview.speakers.includes(who));
  if (gone) toggleFilter(...gone);
});
