// Forms in a dialog. What the service refuses is shown at the field, and what was typed is kept.

import { Problem } from "./api.js";
import { fill, h } from "./dom.js";
import { sentence } from "./format.js";
import { showProblem } from "./parts.js";

const TYPES = {
  number: { step: "any" },
  text: { maxLength: 200, autocomplete: "off" },
  "datetime-local": { max: "9999-12-31T23:59" },
  date: { max: "9999-12-31" },
};

/**
 * A labelled control. Name it as the service names the field, such as `costs.planned`, and its
 * errors find it. `options` are [value, label] pairs and make a menu. `suggestions` are offered
 * as one types. Other properties, such as `type` and `required`, go to the control.
 */
export function field(name, label, { hint, wide, options, suggestions, value, ...more } = {}) {
  const control = options
    ? h(
        "select",
        { name, ...more },
        options.map(([each, text]) => h("option", { value: each }, text)),
      )
    : h("input", { name, ...TYPES[more.type ?? "text"], ...more });
  if ((value ?? null) !== null) control.value = value;
  const list =
    suggestions &&
    h(
      "datalist",
      suggestions.map((each) => h("option", { value: each })),
    );
  if (list) control.setAttribute("list", (list.id = `suggestions-${name}`));
  return h(
    wide ? "label.field.wide" : "label.field",
    label,
    control,
    list,
    hint && h("small", hint),
  );
}

/** A field for a time on the clock of `example`: a number in `unit`, or else a date in UTC. */
export function timeField(name, label, example, unit, more = {}) {
  if (typeof example === "number") {
    return field(name, `${label} (${unit})`, { type: "number", required: true, ...more });
  }
  const value = new Date().toISOString().slice(0, 16);
  return field(name, `${label} (UTC)`, { type: "datetime-local", required: true, value, ...more });
}

export const reasonField = () =>
  field("reason", "Reason", { wide: true, hint: "Optional. It is kept in the audit trail." });

function valueOf(control) {
  const text = control.value.trim();
  if (text === "") return null;
  if (control.type === "number") return control.valueAsNumber;
  return control.type === "datetime-local" ? new Date(`${text}Z`).toISOString() : text;
}

const controlsOf = (form) => [...form.elements].filter((each) => each.name && !each.disabled);

/** By name: numbers, RFC 3339 times, text, or null where empty. */
export const valuesOf = (form) =>
  Object.fromEntries(controlsOf(form).map((control) => [control.name, valueOf(control)]));

/** A refusal that a page makes itself, shown at the field `name` as the service's are. */
export const fault = (name, message) =>
  new Problem(422, { detail: message, errors: [{ field: name, message }] });

/** Mark the fields that a problem names. Returns whether that said all. */
function markFields(form, { errors = [] }) {
  const within = (path, name) =>
    path === name || [".", "["].some((mark) => path.startsWith(name + mark));
  const placed = errors.filter(({ field: path, message }) => {
    const control = controlsOf(form).find(({ name }) => within(path, name));
    if (control) control.ariaInvalid = true;
    control?.after(h("small.fault", { role: "alert" }, sentence(message)));
    return control;
  });
  form.querySelector("[aria-invalid]")?.focus();
  return errors.length > 0 && placed.length === errors.length;
}

function clearMarks(form) {
  for (const mark of form.querySelectorAll(".fault")) mark.remove();
  for (const control of form.elements) control.ariaInvalid = null;
}

/**
 * Ask for `fields`, and call `act` with their `valuesOf`. Resolves to what `act` gave, or to null
 * if the person went back.
 */
export function openForm({ title, about, fields = [], submit, danger = false, act }) {
  const refusal = h("div", { role: "alert" });
  const confirm = h(danger ? "button.danger" : "button.primary", submit);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h(
    "form",
    h("h2", title),
    about && h("p.muted", about),
    h("div.fields", fields),
    refusal,
    h("p.buttons", confirm, cancel),
  );
  const dialog = h("dialog.form", { ariaLabel: title }, form);
  const busy = () => confirm.ariaDisabled === "true";
  let result = null;

  form.onsubmit = async (event) => {
    event.preventDefault();
    if (busy()) return;
    clearMarks(form);
    fill(refusal);
    confirm.ariaDisabled = cancel.disabled = true;
    try {
      result = (await act(valuesOf(form))) ?? true;
      dialog.close();
    } catch (problem) {
      if (!markFields(form, problem.details ?? {})) {
        showProblem(refusal, problem, () => form.requestSubmit());
      }
    } finally {
      confirm.ariaDisabled = cancel.disabled = false;
    }
  };
  // A request that is on its way cannot be taken back, so its answer is waited for.
  dialog.oncancel = () => !busy();
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(result);
    };
  });
}
