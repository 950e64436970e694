// What an import would do to the fleet, with a button for each option that the service suggests.

import { fill, h } from "../common/dom.js";
import { counted, moment, number, sentence, words } from "../common/format.js";
import { stackingTable } from "../common/parts.js";

const OPEN_UP_TO = 8;
const FAULTS = {
  spike: "A spike",
  stuck: "A stuck sensor",
  missing: "A marker for a missing value",
  out_of_range: "Out of range",
  doubted: "Far from the readings before it",
  step: "A jump: a slip, or maintenance",
};
const DOUBTS = { worn: "Taken as new, but worn", late: "First seen long after" };
const ENDINGS = { crossed: "Past the threshold", stopped: "Its rows stopped" };
const OFFERED_APART = ["model", "prefix"];

const button = (label, onclick, kind = "") => h(`button${kind}`, { type: "button", onclick }, label);
const reading = (value) => (value === null ? "" : number(value, 6));

/** Offer the models that hold the file's components, unless one of them is chosen. */
export function offerTheirModel(place, { existing, file }, chosen, choose) {
  const same = ({ model, prefix }) => model === chosen.model && (prefix ?? "") === chosen.prefix;
  const share = ({ count }) => `${number(count, 12)} of the file's ${counted(file.components, "component")}`;
  const offer = (known) =>
    h(
      "div.note.warning",
      h("b", `${share(known)} ${known.count === 1 ? "is" : "are"} stored under the model ${known.model}`),
      `, such as ${known.examples.slice(0, 3).join(", ")}. If they are the same parts, add the file there. Another model would make a second fleet of them.`,
      h("p", button(`Add to ${known.model}`, () => choose(known), ".primary")),
    );
  const own = existing.find(same);
  fill(place, own ? h("p.note", `The model has ${share(own)} already.`) : existing.slice(0, 3).map(offer));
}

/** `apply` sets an option. */
export function warningsWithMends(warnings, suggestions, apply) {
  const apart = suggestions.filter(({ option }) => OFFERED_APART.includes(option));
  const mend = ({ option, value }) =>
    button(option === "retire" ? "Retire them" : `Set ${words(option).toLowerCase()} to ${value}`, () =>
      apply({ [option]: value }),
    );
  const items = [...new Set(warnings)]
    .filter((warning) => !apart.some((each) => each.warning === warning))
    .map((warning) =>
      h("li", sentence(warning), suggestions.filter((each) => each.warning === warning).map(mend)),
    );
  const title = items.length === 1 ? "Warning" : "Warnings";
  return items.length > 0 && h("div.note.warning", h("b", title), h("ul", items));
}

/** A list that is folded if it is long, unless it must be seen. */
function section(title, total, header, rows, urgent = false) {
  return (
    rows.length > 0 &&
    h(
      "details.review",
      { open: urgent || rows.length <= OPEN_UP_TO },
      h("summary", `${title}: ${number(total, 12)}`),
      total > rows.length && h("p.muted", `These are the first ${rows.length}.`),
      stackingTable(header, rows),
    )
  );
}

function content({ value, values = {}, state }) {
  const channels = Object.entries(values).map(([name, each]) => `${name} ${reading(each)}`);
  return [state ?? reading(value ?? null), ...channels].filter(Boolean).join(", ");
}

const suspectRow = (each) => [
  each.component,
  each.row,
  moment(each.time),
  [each.channel && `${each.channel} `, reading(each.value)],
  [FAULTS[each.kind] ?? words(each.kind), each.count > 1 && `, for ${each.count} readings`],
];

const newcomerRow = (each) => [
  each.id,
  [moment(each.installed_at), !each.stated && h("small", "inferred")],
  number(each.age, 6),
  [each.asset, each.position].filter(Boolean).join(", "),
  [
    each.first_value !== null && `${reading(each.first_value)} at ${moment(each.first_time)}`,
    each.doubt && [" ", h("span.badge.plan", DOUBTS[each.doubt])],
  ],
];

const endedRow = (each) => [
  each.id,
  ENDINGS[each.why],
  moment(each.time),
  each.retired ? `Recorded as ${each.outcome}` : "Stays on the work list",
];

export function review(result) {
  const { suspect_readings: suspects, new_components: newcomers } = result;
  const replaced = result.replaced_readings.map((each) => [
    each.component,
    moment(each.old.time),
    content(each.old),
    content(each.new),
  ]);
  const unsearched = result.file.components - result.components_screened;
  return [
    h(
      "p",
      h("b", `This would store ${counted(result.accepted, "event")}. `),
      result.duplicates > 0 && `Already there: ${number(result.duplicates, 12)}. `,
      result.components_screened > 0 && suspects.length === 0 && "No reading was found to look wrong. ",
      result.components_screened > 0 &&
        unsearched > 0 &&
        `${counted(unsearched, "component")} not searched for wrong readings.`,
    ),
    section("Stored readings that it replaces", result.replaced, ["Component", "Time", "Stored", "In the file"], replaced, true),
    section("Readings that look wrong", suspects.length, ["Component", "Row", "Time", "Value", "Why"], suspects.map(suspectRow), true),
    section(
      "New components",
      result.components_created,
      ["Component", "Installed at", "Age then", "On", "First reading"],
      newcomers.map(newcomerRow),
      newcomers.some((each) => each.doubt),
    ),
    section("Components that have ended", result.ended_count, ["Component", "Why", "At", "On import"], result.ended.map(endedRow)),
  ];
}

/** For a file that disagrees with stored readings. */
export const offerToReplace = (apply) =>
  h(
    "p.buttons",
    button("Replace the stored readings", () => apply({ conflicts: "replace", reason: "" })),
    h("span.muted", "You see which before anything is stored, and they stay in the audit trail."),
  );

/** For dates that name no time zone: the two likely answers. */
export function offerZones(apply) {
  const zones = new Set(["UTC", Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC"]);
  return h(
    "p.buttons",
    [...zones].map((zone) => button(`The dates are in ${zone}`, () => apply({ time_zone: zone }))),
    h("span.muted", "Give the same zone every week, or a repeated row counts as a new reading."),
  );
}
