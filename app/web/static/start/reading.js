// How a file was read.

import { fill, h } from "../common/dom.js";
import { counted, moment, number, words } from "../common/format.js";
import { figures, table } from "../common/parts.js";

const DELIMITERS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "pipes" };
const MOST_LISTED = 8;

function listed(names) {
  const more = names.length - MOST_LISTED;
  return names.slice(0, MOST_LISTED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

/** Whether there is one reading that a threshold could apply to. */
export function hasSignal({ signals, conditions }) {
  const sensors = signals.filter(({ channel }) => !conditions.includes(channel));
  return sensors[0]?.channel === null || (signals.length === 1 && sensors.length === 1);
}

function form(file) {
  return [
    `Read as ${file.format.toUpperCase()} in the ${file.layout} layout`,
    file.sheet && `sheet ${file.sheet}`,
    file.encoding,
    file.delimiter && `cells between ${DELIMITERS[file.delimiter] ?? file.delimiter}`,
    file.decimal_mark && `decimal ${file.decimal_mark}`,
    file.date_order && `dates as ${file.date_order}`,
    file.time_zone && `times in ${file.time_zone}`,
    file.header_row ? `header in row ${file.header_row}` : "no header",
  ]
    .filter(Boolean)
    .join(", ");
}

function columns(file) {
  const roles = [...new Set(file.columns.map((column) => column.role))];
  const named = (role) =>
    file.columns.filter((column) => column.role === role).map(({ name }) => name);
  const rows = roles.map((role) => [words(role), listed(named(role))]);
  if (file.ignored_columns.length) rows.push(["Ignored", listed(file.ignored_columns)]);
  return table(["Read as", "Column"], rows);
}

function preview(file) {
  const width = file.preview[0]?.values.length ?? 0;
  const signals = ["Value", ...file.channels].slice(-width).slice(0, MOST_LISTED);
  const states = file.states.length > 0;
  const rows = file.preview.map((row) => [
    row.row,
    row.component,
    typeof row.time === "string" ? moment(row.time) : row.time,
    ...(states ? [row.state] : []),
    ...row.values.slice(0, MOST_LISTED),
  ]);
  return table(["Row", "Component", "Time", ...(states ? ["State"] : []), ...signals], rows);
}

function ranges({ signals }) {
  const row = (each) => [each.channel ?? "Value", number(each.lowest, 5), number(each.highest, 5)];
  const summary = h("summary", "The range of each channel");
  return h("details", summary, table(["Channel", "Lowest", "Highest"], signals.map(row), [1, 2]));
}

export function showReading(place, file, warnings) {
  const [signal] = file.signals;
  const skipped =
    file.empty_readings > 0 && `${counted(file.empty_readings, "empty cell")} skipped`;
  fill(
    place,
    figures([
      [
        "Components",
        number(file.components),
        file.outcomes > 0 && `${number(file.outcomes)} with an outcome`,
      ],
      ["Readings", number(file.readings), skipped],
      file.transitions > 0 && ["Logged states", number(file.transitions), listed(file.states)],
      file.first_time !== null && [
        "Times",
        [...new Set([moment(file.first_time), moment(file.last_time)])].join(" to "),
      ],
      file.channels.length > 0 && [
        "Channels",
        number(file.channels.length - file.conditions.length),
        file.conditions.length > 0 && `and ${counted(file.conditions.length, "condition")}`,
      ],
      file.attributes.length > 0 && [
        "Attributes",
        number(file.attributes.length),
        listed(file.attributes.map(({ name, distinct }) => `${name} (${counted(distinct, "value")})`)),
      ],
      file.signals.length === 1 && [
        "Values",
        `${number(signal.lowest, 5)} to ${number(signal.highest, 5)}`,
      ],
    ]),
    file.signals.length > 1 && ranges(file),
    h("p.muted", `${form(file)}. Nothing is stored yet.`),
    warnings,
    h(
      "div.grid",
      h("div", h("h3", "Columns"), columns(file)),
      h("div", h("h3", "First rows"), preview(file)),
    ),
  );
}
