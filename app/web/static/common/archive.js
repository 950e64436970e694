// Archiving the component or the model that a page is about.

import { write, address } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { openForm, reasonField } from "./form.js";
import { showProblem, warningList } from "./parts.js";

/** Ask, and archive. The page then holds only the way back. Resolves to whether it was done. */
export async function archive(path, name, about) {
  const entry = await openForm({
    title: `Archive ${name}`,
    about: `${about} Nothing is deleted, and it can be restored.`,
    fields: [reasonField()],
    submit: "Archive",
    danger: true,
    act: ({ reason }) => write("DELETE", address(path, { reason })),
  });
  if (!entry) return false;
  const refusal = h("div", { role: "alert" });
  const restore = () =>
    write("POST", `v1/archive/${encodeURIComponent(entry.id)}/restore`, {}).then(
      () => location.reload(),
      (problem) => showProblem(refusal, problem, restore),
    );
  const back = h("button", { type: "button", onclick: restore }, "Restore");
  const note = h("p.note", `${name} is archived.`, back);
  fill(byId("archived"), note, warningList(entry.warnings), refusal);
  byId("main").classList.add("archived");
  back.focus();
  return true;
}
