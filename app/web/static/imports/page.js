// The list of imports, and the archive.

import { get, write } from "../common/api.js";
import { byId, fill, h, turns } from "../common/dom.js";
import { field, openForm, reasonField } from "../common/form.js";
import { counted, moment, number, words } from "../common/format.js";
import {
  componentPage,
  fleetPage,
  markCurrentPage,
  showProblem,
  stackingTable,
  warningList,
} from "../common/parts.js";
import { askToUndo, undoneInWords, undoneNote } from "./undo.js";

const PAGE = 20;

/** Gives a function that fills `place` with the first rows of a list, afresh. */
function list(place, path, header, row) {
  const newTurn = turns();
  return async function load(query, cursor, earlier = []) {
    const isLatest = newTurn();
    try {
      const { items, next } = await get(path, { ...query, cursor, limit: PAGE });
      if (!isLatest()) return;
      const all = [...earlier, ...items];
      const onclick = () => load(query, next, all);
      fill(
        place,
        all.length ? stackingTable(header, all.map(row)) : h("p.more.muted", "There are none."),
        next && h("p.more", h("button", { onclick }, "Show more")),
      );
    } catch (problem) {
      showProblem(place, problem, () => load(query));
    }
  };
}

const act = (at, by, reason) => [moment(at), h("small", `by ${by}`), reason && h("small", reason)];

function importRow(item) {
  const name = item.file_name ?? `Import ${item.id}`;
  const extras = [
    item.replaced > 0 && `${number(item.replaced, 12)} replaced`,
    item.duplicates > 0 && `${number(item.duplicates, 12)} there already`,
    item.components_created > 0 && counted(item.components_created, "new component"),
  ];
  async function onclick() {
    const record = await askToUndo(item.id, name);
    if (record) reload(byId("undone"), undoneNote(record));
  }
  const undone = item.undoing && [
    h("span.badge", "Undone"),
    h("small", `${moment(item.undone_at)}, by ${item.undone_by}`),
    [item.undone_because, undoneInWords(item.undoing)].map((text) => text && h("small", text)),
  ];
  return [
    [name, item.file_name && h("small", `Import ${item.id}`)],
    [
      item.undoing ? item.model : h("a", { href: fleetPage({ model: item.model }) }, item.model),
      item.model_created && h("small", "made by this file"),
    ],
    act(item.created_at, item.created_by, item.reason),
    [counted(item.accepted, "event"), h("small", extras.filter(Boolean).join(", "))],
    undone ?? h("button", { onclick, ariaLabel: `Undo ${name}` }, "Undo"),
  ];
}

async function restore(entry) {
  const isModel = entry.kind === "model";
  const restored = await openForm({
    title: `Restore the ${entry.kind} ${entry.name}?`,
    fields: [
      field("name", "Name", { value: entry.name, hint: "Change it if another has taken it." }),
      isModel && entry.components > 0
        ? field("prefix", "Prefix for its components", { hint: "Only if their ids are taken." })
        : !isModel && field("model", "Model", { hint: "Only if its model has another name." }),
      reasonField(),
    ],
    submit: "Restore",
    act: (values) => write("POST", `v1/archive/${entry.id}/restore`, values),
  });
  if (!restored) return;
  const name = restored.restored_as;
  const link = h("a", { href: isModel ? fleetPage({ model: name }) : componentPage(name) }, name);
  reload(byId("brought-back"), h("p.note", "Restored ", link, "."), warningList(restored.warnings));
}

function entryRow(entry) {
  const onclick = () => restore(entry);
  const along = entry.kind === "model" && entry.components > 0;
  return [
    entry.name,
    [words(entry.kind), along && h("small", `with ${counted(entry.components, "component")}`)],
    act(entry.archived_at, entry.archived_by, entry.reason),
    entry.restored_at
      ? [
          `Restored as ${entry.restored_as}`,
          h("small", `${moment(entry.restored_at)}, by ${entry.restored_by}`),
          h("small", entry.restored_because),
        ]
      : h("button", { onclick, ariaLabel: `Restore ${entry.name}` }, "Restore"),
  ];
}

const loadImports = list(byId("imports"), "v1/imports", ["File", "Model", "Imported", "Stored", ""], importRow);
const loadEntries = list(byId("archive"), "v1/archive", ["Name", "Kind", "Archived", ""], entryRow);
const loadArchive = () => loadEntries({ restored: byId("restored").checked });

function reload(place, ...note) {
  for (const id of ["undone", "brought-back"]) fill(byId(id));
  fill(place, note);
  place.scrollIntoView({ block: "nearest" });
  loadImports().then(loadArchive);
}

markCurrentPage();
byId("restored").onchange = loadArchive;
loadImports().then(loadArchive); // in turn, so that a key is asked for once
