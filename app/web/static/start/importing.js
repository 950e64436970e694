// The import form: what a new model needs, and storing the file.

import { finish, upload } from "../common/api.js";
import { byId, fill } from "../common/dom.js";
import { number } from "../common/format.js";
import { hasSignal } from "./reading.js";

const form = byId("import");
const fields = form.elements;

/** `reading` is how the file was read, and `stored` is the model, if it exists. */
export function offerImport(reading, stored) {
  const [signal] = reading.signals;
  byId("new-model").hidden = byId("new-model").disabled = Boolean(stored);
  const sensorsOnly = reading.channels.length > 0 && !hasSignal(reading);
  fields.threshold.required = reading.outcomes === 0;
  fields.threshold.disabled = fields.threshold.closest("label").hidden = sensorsOnly;
  fields.family.value = reading.channels.length > 0 ? "learned" : "diffusion";
  byId("no-failures").hidden = Boolean(stored) || !sensorsOnly || reading.outcomes > 0;
  fill(
    byId("threshold-hint"),
    "The reading at which a component counts as failed.",
    signal &&
      ` Components typically go from ${number(signal.typical_first, 5)} to ${number(signal.typical_last, 5)}.`,
  );
  const dated = reading.clock === "calendar";
  const stated = reading.columns.find((column) => column.unit)?.unit;
  fields.clock_unit.placeholder = dated ? "days" : (stated ?? "Such as hours or cycles");
  fill(
    byId("unit-hint"),
    dated ? "For durations: seconds, minutes, hours or days." : "What the time column counts.",
  );
  form.hidden = false;
}

export function withdrawImport() {
  form.hidden = true;
}

/** Empty where the model exists. */
export const newModel = () => Object.fromEntries(new FormData(form));

/** Whether the form says enough for a new model to be made. */
export const describesModel = () => !fields.threshold.required || fields.threshold.value !== "";

export async function importFile(file, query, onProgress) {
  const whole = { ...query, ...newModel(), file_name: file.name, background: true };
  return finish(await upload(file, whole), onProgress);
}
