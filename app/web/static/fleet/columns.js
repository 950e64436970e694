// The columns of the fleet list, by the name of the order that each gives.

import { byId, fill, h } from "../common/dom.js";

const SOONEST = ["soonest", "latest"];
export const COLUMNS = {
  component: { title: "Component", ends: ["A", "Z"] },
  urgency: { title: "Advice", ends: ["most urgent", "least urgent"] },
  asset: { title: "Aircraft", note: "and position", ends: ["A", "Z"] },
  reading: { title: "Latest reading", numeric: true, ends: ["lowest", "highest"] },
  due: { title: "Replace within", note: "of its latest event", numeric: true, ends: SOONEST },
  risk: { title: "1% risk in", numeric: true, ends: SOONEST },
  life: { title: "Life left", note: "with 90% interval", numeric: true, ends: ["least", "most"] },
};

/** Each value of `sort`, in words. */
export const ORDERS = new Map(
  Object.entries(COLUMNS).flatMap(([name, { title, ends }]) => [
    [name, `${title}, ${ends[0]} first`],
    [`-${name}`, `${title}, ${ends[1]} first`],
  ]),
);

export function showColumns(onChoice) {
  const heading = ([name, { title, note, numeric }]) =>
    h(
      numeric ? "th.number" : "th",
      { scope: "col", id: `column-${name}` },
      h("button", { type: "button", title: "Sort by this", onclick: () => onChoice(name) }, title),
      note && h("small", note),
    );
  const whole = h("th.whole-life", { scope: "col" }, "Whole life", h("small", "used, and its end"));
  fill(byId("columns"), Object.entries(COLUMNS).map(heading), whole);
}

export function markOrder(sort) {
  for (const name of Object.keys(COLUMNS)) {
    byId(`column-${name}`).ariaSort = { [name]: "ascending", [`-${name}`]: "descending" }[sort] ?? null;
  }
}
