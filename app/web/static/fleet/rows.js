// The rows of the fleet list.

import { h } from "../common/dom.js";
import { counted, day, dueIn, number, sentence, span } from "../common/format.js";
import { badge, componentPage, fleetPage, track } from "../common/parts.js";

const shown = new WeakMap();

function identity(item) {
  const tag = (name) => [" ", h("a.tag", { href: fleetPage({ tag: name }), tabIndex: -1 }, name)];
  return h(
    "th",
    { scope: "row" },
    h("a.name", { href: componentPage(item.id) }, item.id),
    item.tags.map(tag),
    h("small", [item.asset, item.model].filter(Boolean).join(" · ")),
  );
}

function advice(item) {
  const warnings = item.warnings.length;
  return h(
    "td",
    { title: item.reason },
    badge(item.action),
    item.overdue && h("span.mark.overdue", { title: "Its due date has passed." }, "Overdue"),
    item.stale && h("span.mark", { title: "A new forecast is being made." }, "Stale"),
    warnings > 0 &&
      h("span.mark.warned", { title: item.warnings.join("\n") }, counted(warnings, "warning")),
  );
}

function forecast(item) {
  const { residual_life: life, risk_limit: risk, age, unit } = item;
  // Such as a component with no forecast, or one that has reached its threshold.
  if (!life?.mean) return h("td.muted", { colSpan: 4 }, sentence(item.reason));
  const within = (time) => `${span(time, life.horizon)} ${unit}`;
  const [low, median, high] = life.quantiles.map((quantile) => quantile.time);
  const [first, last] = [low, high].map((time) => age + (time ?? life.horizon));
  const parts = [
    ["plain", 0, age],
    ["range", first, last],
    median !== null && ["point", age + median],
  ];
  const dated = (date) => date && h("small", day(date));
  return [
    h("td.number", h("b", dueIn(item.due, unit)), dated(item.due_date)),
    h("td.number", within(risk.time), dated(risk.date), !risk.resolved && h("small", "or later")),
    h(
      "td.number",
      within(median),
      low !== null && h("small", `${number(low)} to ${span(high, life.horizon)}`),
    ),
    h("td.whole-life", { title: `Age: ${number(age)} ${unit}` }, track(0, last, parts)),
  ];
}

/** Show `items`. A row that has not changed is left alone, and the focus stays with its component. */
export function showRows(body, items) {
  const focused = shown.get(document.activeElement?.closest("tr"))?.id;
  const before = new Map([...body.rows].map((row) => [shown.get(row).text, row]));
  const rows = items.map((item) => {
    const text = JSON.stringify(item);
    const row =
      before.get(text) ?? h(`tr.${item.action}`, identity(item), advice(item), forecast(item));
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
