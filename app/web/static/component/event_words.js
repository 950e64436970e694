// An event, in words.

import { h } from "../common/dom.js";
import { counted, number, words } from "../common/format.js";

const MOST_VALUES = 3;

export const MAINTENANCE = {
  restoration: "Restoration",
  sensor_change: "Sensor change",
  overhaul: "Overhaul",
};

export const SET_ASIDE = {
  spike: "a spike",
  stuck: "a stuck sensor",
  missing: "a missing-value marker",
  out_of_range: "out of range",
  ruled_out: "by a ruling",
  doubted: "not yet confirmed",
};

export const place = ({ asset, position }) =>
  asset ? [asset, position].filter(Boolean).join(", ") : "the shelf";

/** The history gives `kind`, or `name: kind` for each channel. */
const whySetAside = (text) => text.replace(/\w+(?=; |$)/g, (kind) => SET_ASIDE[kind] ?? kind);

function reading({ value, values = {}, set_aside: why }, unit) {
  const own = value === undefined ? [] : [`${number(value, 12)} ${unit ?? ""}`.trim()];
  const all = [
    ...own,
    ...Object.entries(values).map(([name, each]) => `${name} ${number(each, 12)}`),
  ];
  const others = all.slice(MOST_VALUES);
  return [
    all.slice(0, MOST_VALUES).join(", "),
    why && [" ", h("span.badge.plan.wraps", `Set aside: ${whySetAside(why)}`)],
    others.length > 0 &&
      h("details", h("summary", counted(others.length, "other")), others.join(", ")),
  ];
}

const registration = (fields) =>
  Object.entries(fields)
    .map(([name, value]) => `${name}: ${typeof value === "string" ? value : JSON.stringify(value)}`)
    .join("; ");

/** [What it is, its content]. `unit` is the signal's. */
export function inWords(event, unit) {
  const { type, kind } = event;
  const known = {
    observation: () => ["Reading", reading(event, unit)],
    transition: () => ["State", [event.state, event.asset && h("small", `of ${event.asset}`)]],
    replacement: () => ["New member", event.member],
    outcome: () => [words(kind), event.mode],
    maintenance: () => [MAINTENANCE[kind] ?? words(kind)],
    ruling: () => ["Ruling", kind === "keep" ? "Keep the reading" : "Set the reading aside"],
    installation: () => ["Move", `To ${place(event)}`],
    registration: () => ["Former registration", registration(event.registration ?? {})],
  };
  const [what, content] = known[type]?.() ?? [words(type)];
  return [what, [content, event.note && h("div", event.note)]];
}
