// Placing ages on a chart's time axis: as they are on a usage clock, or as dates.

import { MILLISECONDS_IN } from "../common/format.js";
import { axis } from "../common/plot.js";

const LAST_DATE = Date.UTC(9999, 0);

export function timeAxis({ installed_at: installed, unit }) {
  if (typeof installed === "number") {
    return { place: (age) => age, axis: (more) => axis(`Age (${unit})`, more) };
  }
  const milliseconds = (age) => Date.parse(installed) + age * MILLISECONDS_IN[unit];
  return {
    place: (age) => new Date(Math.min(milliseconds(age), LAST_DATE)).toISOString(),
    axis: (more) => axis("Date (UTC)", { type: "date", ...more }),
  };
}
