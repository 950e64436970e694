// What a printed page says of itself: its date, its filters, and whether it is whole.

import { byId, fill, h } from "../common/dom.js";
import { counted, moment, number } from "../common/format.js";
import { ORDERS } from "./columns.js";
import { filters, filtersInWords, sort } from "./filters.js";

/** The largest page that the service gives, so that a print is one snapshot. */
export const MOST_PRINTED = 1000;

function extent({ skipped, shown, more }) {
  if (!skipped && !more) return `${counted(shown, "component")}.`;
  const mend =
    shown === MOST_PRINTED
      ? "Filter the list, or export it, for the rest."
      : "The page's Print button prints the rest too.";
  return h("b", `Not the whole list: only rows ${number(skipped + 1)} to ${number(skipped + shown)}. ${mend}`);
}

/** `rows` says which rows of the list are shown. The demand has none. */
export function headPrint(rows) {
  const title = `${rows ? "Work list" : "Demand for spares"} as of ${moment(new Date().toISOString())}.`;
  const scope = filters().action.length === 0 && "In service.";
  const order = rows && `Order: ${ORDERS.get(sort())}.`;
  const parts = [h("b", title), scope, filtersInWords(), order, rows && extent(rows)];
  fill(byId("print-heading"), parts.filter(Boolean).map((part) => [part, " "]));
}
