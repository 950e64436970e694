// What happened to a component, marked on the chart of a signal.

import { moment, number } from "../common/format.js";
import { COLOURS, SERIES, line, plain, points } from "../common/plot.js";
import { MAINTENANCE, SET_ASIDE, place as placeName } from "./event_words.js";

const LONGEST_NOTE = 60;

/** A rule across the chart for each event, with a symbol at its top. */
function rules(name, events, place, colour, symbol, describe) {
  const x = events.flatMap(({ age }) => [place(age), place(age), null]);
  const each = (values) => events.flatMap((event) => [...values(event), null]);
  const more = {
    mode: "lines+markers",
    marker: {
      symbol,
      color: colour,
      size: each(() => [11, 0]).map((size) => size ?? 0),
      opacity: 1,
    },
    text: each((event) => [plain(describe(event)), ""]),
    hoverinfo: "text",
    yaxis: "y2",
  };
  return line(
    name,
    x,
    each(() => [0.96, 0]),
    { color: colour, width: 1, dash: "dot" },
    more,
  );
}

export function workMarks({ maintenance, moves, unit }, place) {
  const on = ({ at }) => `at ${moment(at, unit)}`;
  const done = (event) =>
    [`${MAINTENANCE[event.kind]} ${on(event)}`, event.note?.slice(0, LONGEST_NOTE)]
      .filter(Boolean)
      .join(": ");
  return [
    rules("Maintenance", maintenance, place, SERIES[2], "diamond", done),
    rules("Move", moves, place, SERIES[3], "square", (move) => `To ${placeName(move)} ${on(move)}`),
  ];
}

/** The readings that count, without those that are set aside. */
export function believed({ ages, values, set_aside: aside = [] }) {
  const out = new Set(aside.map(({ age, value }) => `${age} ${value}`));
  const kept = (_, index) => !out.has(`${ages[index]} ${values[index]}`);
  return { ages: ages.filter(kept), values: values.filter(kept) };
}

/** A reading that is far outside `scale` is drawn at its edge, or it would flatten the rest. */
export function readingMarks({ set_aside: aside = [], steps = [] }, counted, scale, place, unit) {
  const [low, high] = [Math.min(...scale), Math.max(...scale)];
  const room = 0.15 * (high - low);
  const drawn = (value) => (room > 0 ? Math.min(Math.max(value, low - room), high + room) : value);
  const symbol = ({ value }) =>
    drawn(value) === value ? "x" : `triangle-${value > high ? "up" : "down"}-open`;
  const why = ({ value, at, kind }) =>
    plain(`${number(value, 6)} at ${moment(at, unit)}: ${SET_ASIDE[kind] ?? kind}`);
  const level = (age) => counted.values[counted.ages.findLastIndex((each) => each <= age)];
  const jump = (pick) => steps.flatMap((step) => [...pick(step), null]);
  return [
    line(
      "Undeclared step",
      jump(({ start, end }) => [place(start), place(end)]),
      jump(({ end, size }) => [level(end) - size, level(end)]),
      { color: SERIES[4], width: 5 },
      { text: jump(({ size }) => Array(2).fill(`A step of ${number(size)}`)), hoverinfo: "text" },
    ),
    points(
      "Set aside",
      aside.map(({ age }) => place(age)),
      aside.map(({ value }) => drawn(value)),
      { color: COLOURS.red, size: 10, symbol: aside.map(symbol) },
      { text: aside.map(why), hoverinfo: "text" },
    ),
  ];
}
