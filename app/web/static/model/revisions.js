// A model's revisions, and going back to one.

import { get, getAll, modelPath } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { openForm } from "../common/form.js";
import { moment, words } from "../common/format.js";
import { unfittedBadge } from "../common/label.js";
import { showProblem, stackingTable } from "../common/parts.js";
import { inWords } from "./parameters.js";

const SHOWN_AT_FIRST = 8;

function differences(one, other) {
  const fields = [...new Set([...Object.keys(one), ...Object.keys(other)])];
  return fields.filter((name) => JSON.stringify(one[name]) !== JSON.stringify(other[name]));
}

async function goBack(stored, revision, save) {
  const { document } = await get(modelPath(stored.id), { revision });
  const changed =
    differences(document, stored.document).join(", ").replaceAll("_", " ") || "nothing";
  return openForm({
    title: `Go back to revision ${revision}`,
    about: `It is stored again as the next revision, and the others are kept. This changes: ${changed}.`,
    fields: h("div.wide", inWords(document)),
    submit: "Go back",
    act: () => save(document),
  });
}

export async function showRevisions(card, stored, save, onDone) {
  const revisions = (
    await getAll(`${modelPath(stored.id)}/revisions`, { brief: true })
  ).toReversed();
  const refusal = h("div", { role: "alert" });
  const offer = (revision) => {
    const onclick = () =>
      goBack(stored, revision, save).then(
        (done) => done && onDone(done),
        (problem) => showProblem(refusal, problem, onclick),
      );
    return h("div.offers", h("button.link", { type: "button", onclick }, `Go back to ${revision}`));
  };
  const rows = revisions.map(
    ({ revision, document, has_prior: fitted, created_at: at, created_by: by }) => [
      [`Revision ${revision} `, revision === stored.revision && h("span.badge.continue", "In use")],
      [words(document.family), " ", !fitted && unfittedBadge()],
      [by, h("small", moment(at))],
      revision !== stored.revision && offer(revision),
    ],
  );
  const show = (count) => {
    const more = h("p", h("button", { type: "button", onclick: () => show(Infinity) }, "Show all"));
    const table = stackingTable(["Revision", "Family", "Stored by", ""], rows.slice(0, count));
    fill(card, h("h2", "Revisions"), refusal, table, rows.length > count && more);
  };
  show(SHOWN_AT_FIRST);
}
