// The filters. They live in the address too, so a view can be bookmarked or sent on.

import { address } from "../common/api.js";
import { byId, debounced, fill, h } from "../common/dom.js";
import { ACTIONS, badge } from "../common/parts.js";
import { ORDERS } from "./columns.js";

const form = byId("filters");
const TEXTS = ["search", "model", "asset", "tag", "due_before"];
const USUAL_ORDER = "urgency";
const MOST_SUGGESTIONS = 200;

/** The query of the fleet routes. */
export function filters() {
  const data = new FormData(form);
  // A year that is half typed is not asked for.
  const texts = TEXTS.map((name) => [name, form.elements[name].validity.valid ? data.get(name) : ""]);
  return { ...Object.fromEntries(texts), action: data.getAll("action") };
}

export const isFiltered = () => Object.values(filters()).some((value) => value.length > 0);
export const sort = () => form.elements.sort.value || USUAL_ORDER;
export const view = () => form.elements.view.value;
export const period = () => (form.elements.period.value > 0 ? form.elements.period.value : "");

export function sortBy(order) {
  form.elements.sort.value = order;
  form.elements.sort.dispatchEvent(new Event("input"));
}

/** The filters in words, for paper. */
export function filtersInWords() {
  const { action, ...texts } = filters();
  const label = (name) => form.elements[name].labels[0].firstChild.textContent;
  const given = Object.entries(texts).filter(([, value]) => value);
  const advice = action.map((each) => ACTIONS[each][1]).join(", ");
  return [...given.map(([name, value]) => `${label(name)}: ${value}.`), advice && `Advice: ${advice}.`]
    .filter(Boolean)
    .join(" ");
}

function addOptions(list, names) {
  const known = new Set([...list.options].map((option) => option.value));
  for (const name of new Set(names)) {
    if (name && !known.has(name)) list.append(h("option", { value: name }, name));
  }
}

export const offerModels = (names) => addOptions(form.elements.model, names);

/** Suggest the assets and tags that have been seen. */
export function suggestFrom(items) {
  const seen = {
    assets: items.map((item) => item.asset),
    tags: items.flatMap((item) => item.tags),
  };
  for (const [id, names] of Object.entries(seen)) {
    if (byId(id).options.length < MOST_SUGGESTIONS) addOptions(byId(id), names);
  }
}

function restore(query) {
  offerModels([query.get("model")]);
  for (const name of TEXTS) form.elements[name].value = query.get(name) ?? "";
  for (const box of form.elements.action) box.checked = query.getAll("action").includes(box.value);
}

export function watchFilters(onChange) {
  const choice = (value) =>
    h("label", h("input", { type: "checkbox", name: "action", value }), badge(value));
  fill(byId("actions"), Object.keys(ACTIONS).map(choice));
  fill(form.elements.sort, [...ORDERS].map(([value, words]) => h("option", { value }, words)));
  const query = new URLSearchParams(location.search);
  restore(query);
  form.elements.sort.value = ORDERS.has(query.get("sort")) ? query.get("sort") : USUAL_ORDER;
  for (const name of ["view", "period"]) form.elements[name].value = query.get(name) ?? "";

  const changed = () => {
    const kept = { sort: sort() === USUAL_ORDER ? "" : sort(), view: view(), period: period() };
    history.replaceState(null, "", address("./", { ...filters(), ...kept }));
    onChange();
  };
  const typed = debounced(changed);
  for (const control of form.elements) {
    control.oninput = ["checkbox", "radio", "select-one"].includes(control.type) ? changed : typed;
  }
  // On a phone all but the search is folded away, unless it hides some of the fleet.
  const unfold = byId("unfold");
  unfold.ariaExpanded = isFiltered();
  unfold.onclick = () => (unfold.ariaExpanded = unfold.ariaExpanded === "false");
  form.onsubmit = (event) => event.preventDefault();
  byId("clear").onclick = () => {
    restore(new URLSearchParams());
    changed();
  };
}
