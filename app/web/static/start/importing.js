// The import form: what a new model needs, the costs, and storing the file.

import { finish, get, modelPath, upload, write } from "../common/api.js";
import { byId, fill } from "../common/dom.js";
import { number } from "../common/format.js";

const COSTS = ["planned", "failure", "inspection_interval", "lead_time"];
const form = byId("import");
const fields = form.elements;

/** `reading` is how the file was read, and `stored` is the model, if it exists. */
export function offerImport(reading, stored) {
  const [signal] = reading.signals;
  byId("new-model").hidden = byId("new-model").disabled = Boolean(stored);
  fields.threshold.required = reading.outcomes === 0;
  fill(
    byId("threshold-hint"),
    "The reading at which a unit counts as failed.",
    signal &&
      ` Units typically go from ${number(signal.typical_first, 5)} to ${number(signal.typical_last, 5)}.`,
  );
  const dated = reading.clock === "calendar";
  fields.clock_unit.placeholder = dated ? "days" : "Such as hours or cycles";
  fill(
    byId("unit-hint"),
    dated ? "For durations: seconds, minutes, hours or days." : "What the time column counts.",
  );
  form.hidden = false;
}

export function withdrawImport() {
  form.hidden = true;
}

/** Show a stored model's costs, or none. */
export function showCosts(stored) {
  for (const name of COSTS) fields[name].value = stored?.document.costs?.[name] || "";
  requireBothCosts();
}

function requireBothCosts() {
  fields.planned.required = fields.failure.required = COSTS.some((name) => fields[name].value);
}

async function storeCosts(model) {
  const given = COSTS.filter((name) => fields[name].value);
  if (given.length === 0) return;
  const costs = Object.fromEntries(given.map((name) => [name, fields[name].valueAsNumber]));
  const { document } = await get(modelPath(model));
  await write("PUT", modelPath(model), { ...document, costs });
}

export async function importFile(file, query, onProgress) {
  const isNew = !byId("new-model").disabled;
  const model = isNew && {
    threshold: fields.threshold.value,
    clock_unit: fields.clock_unit.value.trim(),
  };
  const result = await finish(
    await upload(file, { ...query, ...model, background: true }),
    onProgress,
  );
  await storeCosts(query.model);
  return result;
}

form.oninput = requireBothCosts;
