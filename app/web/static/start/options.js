// The options for reading a file. They come from the API's own description, so none is missed.

import { get } from "../common/api.js";
import { byId, fill, h } from "../common/dom.js";
import { words } from "../common/format.js";

const ASKED_ELSEWHERE = ["model", "threshold", "family", "clock_unit"];
const NOT_ASKED = [...ASKED_ELSEWHERE, "file_name", "idempotency_key", "dry_run", "background"];
const form = byId("options");
let built;

function control({ name, schema }) {
  const { type, enum: choices } = schema.anyOf?.[0] ?? schema;
  const listed = type === "boolean" ? ["true"] : choices;
  if (!listed) {
    const input = h("input", { name, type: type === "integer" ? "number" : "text" });
    if (name === "time_zone") input.setAttribute("list", "zones");
    return input;
  }
  const option = (value) => h("option", { value }, value === "true" ? "yes" : value);
  return h("select", { name }, h("option", { value: "" }, "Not set"), listed.map(option));
}

async function build() {
  const { parameters } = (await get("openapi.json")).paths["/v1/imports"].post;
  const field = (each) =>
    h("label.field", words(each.name), control(each), h("small", each.description));
  fill(byId("others"), parameters.filter(({ name }) => !NOT_ASKED.includes(name)).map(field));
  const zones = new Set(["UTC", ...Intl.supportedValuesOf("timeZone")]);
  form.append(
    h(
      "datalist",
      { id: "zones" },
      [...zones].map((value) => h("option", { value })),
    ),
  );
  form.hidden = false;
}

export function showOptions() {
  built ??= build().catch((problem) => {
    built = null;
    throw problem;
  });
  return built;
}

export const chosenOptions = () => Object.fromEntries(new FormData(form));

/** Bring forward the options that a refusal names, and return their controls. */
export function offerOptions({ option, detail, errors = [] }) {
  const said = [detail, ...errors.map((fault) => fault.message)].join(" ");
  const quoted = [...said.matchAll(/`(\w+)/g)].map((match) => match[1]);
  const names = [option, ...quoted, ...errors.map((fault) => fault.field)];
  return bringForward(names);
}

/** Set options where they can be seen, and changed again. */
export function setOptions(values) {
  for (const control of bringForward(Object.keys(values))) control.value = values[control.name];
}

function bringForward(names) {
  const controls = names.map((name) => form.elements.namedItem(name)).filter(Boolean);
  for (const field of controls.map((each) => each.closest("label"))) {
    if (field.parentElement !== byId("offered")) byId("offered").append(field);
  }
  return controls;
}

/** What settled one file must not silently settle the next. */
export function resetOptions() {
  form.reset();
  byId("others").prepend(...byId("offered").children);
}

export function watchOptions(onChange) {
  form.onchange = ({ target }) => target.name !== "reason" && onChange();
  form.onsubmit = (event) => event.preventDefault();
}
