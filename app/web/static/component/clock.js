// Placing ages on a chart's time axis: as they are on a usage clock, or else as dates.

import { MILLISECONDS_IN } from "../common/format.js";
import { axis } from "../common/plot.js";

const LAST_DATE = Date.UTC(9999, 0);

/** A dated component of a usage model is drawn by its age, as it does not wear while parked. */
export function timeAxis({ status, model, chart }) {
  const { installed_at: installed, initial_age: first, unit } = status;
  if (model.clock.kind === "usage") {
    const overhauled = chart.maintenance.some(({ kind }) => kind === "overhaul");
    const title = `${overhauled ? "Age since new" : "Age"} (${unit})`;
    return { place: (age) => age, axis: (more) => axis(title, more) };
  }
  const milliseconds = (age) => Date.parse(installed) + (age - first) * MILLISECONDS_IN[unit];
  return {
    place: (age) => new Date(Math.min(milliseconds(age), LAST_DATE)).toISOString(),
    axis: (more) => axis("Date (UTC)", { type: "date", ...more }),
  };
}

/** Times of either kind, as numbers that can be compared. */
export const stamp = (time) => (typeof time === "number" ? time : Date.parse(time));
