// A stored model's costs.

import { get, modelPath, write } from "../common/api.js";
import { byId, fill, h } from "../common/dom.js";
import { showProblem } from "../common/parts.js";

const form = byId("costs");
const inputs = [...form.querySelectorAll("input")];

/** Offer to change the costs of `stored`, if it is a model. */
export function offerCosts(stored, onSaved) {
  async function save() {
    const given = inputs.filter((input) => input.value);
    const costs = Object.fromEntries(given.map((input) => [input.name, input.valueAsNumber]));
    try {
      const { document } = await get(modelPath(stored.id));
      const { revision } = await write("PUT", modelPath(stored.id), { ...document, costs });
      await onSaved();
      fill(byId("costs-saved"), h("p.note", `The costs are saved, in revision ${revision}.`));
    } catch (problem) {
      showProblem(byId("costs-saved"), problem, save);
    }
  }

  fill(byId("costs-saved"));
  form.hidden = !stored;
  for (const input of inputs) input.value = stored?.document.costs?.[input.name] || "";
  form.onsubmit = (event) => {
    event.preventDefault();
    save();
  };
}
