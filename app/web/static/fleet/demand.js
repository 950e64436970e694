// The demand for spares: a table for each model.

import { fill, h } from "../common/dom.js";
import { counted, number } from "../common/format.js";
import { table, track, warningList } from "../common/parts.js";

function card(demand) {
  const most = Math.max(1, ...demand.periods.flatMap((period) => [period.high, period.expected]));
  const rows = demand.periods.map(({ start, end, expected, low, high }) => [
    `${number(start)} to ${number(end)}`,
    expected.toFixed(1),
    low === high ? number(low) : `${number(low)} to ${number(high)}`,
    track(0, most, [
      ["range", low, high],
      ["point", expected],
    ]),
  ]);
  const uncounted = demand.without_forecast
    ? [`Not counted, for want of a forecast: ${counted(demand.without_forecast, "component")}.`]
    : [];
  const stale = demand.stale > 0 && `, ${number(demand.stale)} being refreshed`;
  return h(
    "section.card",
    h("h2", demand.model),
    h("p.muted", counted(demand.components, "component"), stale),
    warningList([...uncounted, ...demand.warnings]),
    demand.components > 0 &&
      table([`In ${demand.unit}`, "Expected", "90% range", ""], rows, [1, 2]),
  );
}

export function showDemand(place, items) {
  fill(place, items.length ? items.map(card) : h("p.card", "No component in service matches."));
}
