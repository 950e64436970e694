// What a model calls its signal, and the mark of a model that knows nothing yet.

import { h } from "./dom.js";

const withUnit = (name, unit) => (unit ? `${name} (${unit})` : name);

/** The title of a column of readings: the signal if `channel` is null. Where a model has only
 * channels, the label's unit is theirs. */
export function columnTitle({ label = {} }, channel, hasSignal) {
  if (channel === null) return withUnit(label.name ?? "Signal", label.unit);
  return withUnit(channel, !hasSignal && label.unit);
}

/** The columns of a whole model document, as `columnTitle` takes them. */
export function columnsOf({ signal, channels = [], conditions = [], members = {} }) {
  const sensors = [...channels, ...Object.keys(members)];
  return [...(signal || sensors.length === 0 ? [null] : []), ...sensors, ...conditions];
}

export const unfittedBadge = () => h("span.badge.plan", "Not fitted");
