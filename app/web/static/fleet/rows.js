// The rows of the fleet list.

import { h } from "../common/dom.js";
import { counted, day, dueIn, moment, number, sentence, span } from "../common/format.js";
import { assetPage, badge, componentPage, fleetPage, track } from "../common/parts.js";
import { COLUMNS } from "./columns.js";

const CHANNELS_SHOWN = 2;
const shown = new WeakMap();

/** On a phone, a cell shows the name of its column. */
function cell(column, ...content) {
  const made = h(COLUMNS[column].numeric ? "td.number" : "td", ...content);
  made.dataset.column = COLUMNS[column].title;
  return made;
}

function identity(item) {
  const tag = (name) => [" ", h("a.tag", { href: fleetPage({ tag: name }), tabIndex: -1 }, name)];
  return h(
    "th",
    { scope: "row" },
    h("a.name", { href: componentPage(item.id) }, item.id),
    h("small", item.model, item.tags.map(tag)),
  );
}

function place({ asset, position }) {
  const link = asset && h("a.asset", { href: assetPage(asset) }, asset);
  return cell("asset", link, position && h("small", position));
}

function advice(item) {
  const mark = (kind, words, title) => h(`span.mark${kind}`, { title }, words);
  const warnings = item.warnings.length;
  return h(
    "td.advice",
    { title: item.reason },
    badge(item.action),
    item.overdue && mark(".overdue", "Overdue", "Its due date has passed."),
    item.cause === "limit" && mark("", "Hard limit", "A hard limit sets when it is due."),
    item.silent && mark(".warned", "Silent", "It has gone unread for too long. Take a reading."),
    !item.has_prior && mark(".warned", "Model not fitted", "It rests on its own readings alone."),
    item.stale && mark("", "Stale", "A new forecast is being made."),
    warnings > 0 && mark(".warned", counted(warnings, "warning"), item.warnings.join("\n")),
  );
}

function reading({ last_observation: last, label, unit }) {
  if (!last) return cell("reading", h("span.muted", "None"));
  const channels = Object.entries(last.values ?? {});
  const value =
    last.value !== undefined
      ? h("span", { title: label?.name ?? "" }, `${number(last.value, 4)} ${label?.unit ?? ""}`.trim())
      : channels.length > CHANNELS_SHOWN
        ? counted(channels.length, "channel")
        : channels.map(([name, each]) => h("div", `${name} ${number(each, 4)}`));
  const when = typeof last.time === "number" ? `at ${moment(last.time, unit)}` : day(last.time);
  return cell("reading", value, h("small", when));
}

const dated = (date) => date && h("small", day(date));

function due({ due: time, due_date: date, unit, residual_life: life }) {
  const known = time !== null || (life && !date);
  return cell("due", known && h("b", dueIn(time, unit)), dated(date));
}

function forecast(item) {
  const { residual_life: life, risk_limit: risk, age, unit } = item;
  // Such as a component with no forecast, or one that has reached its threshold.
  if (!life?.mean) return h("td.muted.reason", { colSpan: 3 }, sentence(item.reason));
  const within = (time) => `${span(time, life.horizon)} ${unit}`;
  const [low, median, high] = life.quantiles.map((quantile) => quantile.time);
  const [first, last] = [low, high].map((time) => age + (time ?? life.horizon));
  const parts = [
    ["plain", 0, age],
    ["range", first, last],
    median !== null && ["point", age + median],
  ];
  return [
    cell("risk", within(risk.time), dated(risk.date), !risk.resolved && h("small", "or later")),
    cell(
      "life",
      within(median),
      low !== null && h("small", `${number(low)} to ${span(high, life.horizon)}`),
    ),
    h("td.whole-life", { title: `Age: ${number(age)} ${unit}` }, track(0, last, parts)),
  ];
}

const cells = (item) => [identity, advice, place, reading, due, forecast].map((make) => make(item));

/** Show `items`. A row that has not changed is left alone, and the focus stays with its component. */
export function showRows(body, items) {
  const focused = shown.get(document.activeElement?.closest("tr"))?.id;
  const before = new Map([...body.rows].map((row) => [shown.get(row).text, row]));
  const rows = items.map((item) => {
    const text = JSON.stringify(item);
    const row = before.get(text) ?? h(`tr.${item.action}`, cells(item));
    shown.set(row, { id: item.id, text });
    return row;
  });
  for (const row of before.values()) if (!rows.includes(row)) row.remove();
  rows.forEach((row, place) => {
    if (body.rows[place] !== row) body.insertBefore(row, body.rows[place] ?? null);
  });
  const row = rows.find((each) => shown.get(each).id === focused);
  if (row && !row.contains(document.activeElement)) {
    row.querySelector(".name").focus({ preventScroll: true });
  }
}
