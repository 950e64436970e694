// Pieces that several pages show.

import { Problem, address } from "./api.js";
import { fill, h } from "./dom.js";
import { forPeople, sentence } from "./format.js";
import { askForKey } from "./session.js";

export const ACTIONS = {
  replace_now: ["▲", "Replace now"],
  plan: ["◆", "Plan"],
  unknown: ["?", "No forecast"],
  continue: ["●", "Continue"],
  ended: ["■", "Ended"],
};

export function badge(action) {
  const [shape, label] = ACTIONS[action];
  return h(`span.badge.${action}`, h("span", { ariaHidden: "true" }, `${shape} `), label);
}

export const componentPage = (id, at) => address("component", { id, at });
export const modelPage = (id) => address("model", { id });
export const assetPage = (id) => address("asset", { id });
export const fleetPage = (filters) => address("./", filters);

export function markCurrentPage() {
  for (const link of document.querySelectorAll(".top nav a")) {
    if (link.pathname === location.pathname) link.ariaCurrent = "page";
  }
}

export function warningList(warnings) {
  const items = [...new Set(warnings)].map((warning) => h("li", sentence(forPeople(warning))));
  const title = items.length === 1 ? "Warning" : "Warnings";
  return items.length > 0 && h("div.note.warning", h("b", title), h("ul", items));
}

/** Say what a change did, with any warnings that the service gave. */
export function showDone(place, { text, warnings = [] }) {
  fill(place, h("p.note", text), warningList(warnings));
}

/** Say why a request failed. Where another key would help, offer that, and then `retry`. */
export function showProblem(place, problem, retry) {
  if (!(problem instanceof Problem)) throw problem;
  const reason = () => sentence(problem.message);
  const onclick = async () => (await askForKey(...reason())) && retry();
  const label = { 401: "Sign in", 403: "Use another key" }[problem.status];
  const offer = label && h("button", { type: "button", onclick }, label);
  fill(place, h("p.note.error", reason(), offer));
}

export function progressBar(label) {
  return h("div", h("p.muted", label), h("progress", { ariaLabel: label }));
}

/** A listener that shows a job's progress in `place`. */
export function jobProgress(place, label) {
  let shown;
  return ({ stage, progress }) => {
    if (stage !== shown) fill(place, progressBar(`${label}: ${stage}`));
    if (progress) place.querySelector("progress").value = progress;
    shown = stage;
  };
}

/** Large figures, each as [label, value, note]. */
export function figures(rows) {
  const figure = ([label, value, note]) =>
    h("div", h("dt", label), h("dd", value, note && h("small", note)));
  return h("dl.figures", rows.filter(Boolean).map(figure));
}

/** The first cell heads its row. `numbers` are the places of the columns to set right. */
export function table(header, rows, numbers = []) {
  const cell = (tag, scope, content, place) =>
    h(numbers.includes(place) ? `${tag}.number` : tag, { scope }, content);
  const line = (cells) =>
    h(
      "tr",
      cells.map((each, place) => cell(place ? "td" : "th", "row", each, place)),
    );
  const head = h(
    "tr",
    header.map((name, place) => cell("th", "col", name, place)),
  );
  return h("div.scroll", h("table", h("thead", head), h("tbody", rows.map(line))));
}

/** A `table` whose rows become cards on a phone. A column of buttons has the name "". */
export function stackingTable(header, rows, numbers) {
  const box = table(header, rows, numbers);
  box.classList.add("stacks");
  for (const cell of box.querySelectorAll("td")) cell.dataset.column = header[cell.cellIndex];
  return box;
}

/** Parts of a line from `low` to `high`, each as [kind, start, end]. The numbers are beside it. */
export function track(low, high, parts) {
  const share = (value) => Math.min(Math.max((value - low) / (high - low || 1), 0), 1);
  const placed = parts.filter(Boolean).map(([kind, start, end]) => {
    const part = h(`span.${kind}`);
    part.style.left = `${100 * share(start)}%`;
    if (end !== undefined) part.style.width = `${100 * (share(end) - share(start))}%`;
    return part;
  });
  return h("div.track", { ariaHidden: "true" }, placed);
}
