// Undoing an import, from the list or straight after it.

import { address, write } from "../common/api.js";
import { h } from "../common/dom.js";
import { openForm, reasonField } from "../common/form.js";
import { counted } from "../common/format.js";
import { warningList } from "../common/parts.js";

/** Resolves to the import's record once it is undone, or to null if the person went back. */
export function askToUndo(id, name) {
  return openForm({
    title: `Undo the import of ${name}?`,
    about:
      "Its readings go to the audit trail, unless a later file or a gateway gave them too. Those that it replaced come back, and what it created is archived. The file can be imported again.",
    fields: [reasonField()],
    submit: "Undo the import",
    danger: true,
    act: ({ reason }) => write("DELETE", address(`v1/imports/${id}`, { reason })),
  });
}

export function undoneInWords(undoing) {
  const parts = [
    `${counted(undoing.voided, "event")} voided`,
    undoing.kept > 0 && `${counted(undoing.kept, "event")} kept`,
    undoing.brought_back > 0 && `${counted(undoing.brought_back, "event")} brought back`,
    undoing.registrations_put_back > 0 &&
      `${counted(undoing.registrations_put_back, "registration")} put back`,
    undoing.components_archived > 0 &&
      `${counted(undoing.components_archived, "component")} archived`,
    undoing.model_archived && "the model archived",
  ];
  return `${parts.filter(Boolean).join(", ")}.`;
}

export const undoneNote = ({ undoing }) => [
  h("p.note", h("b", "The import is undone: "), undoneInWords(undoing)),
  warningList(undoing.warnings),
];
