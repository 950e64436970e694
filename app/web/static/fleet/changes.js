// The changes in advice that await a planner, newest first.

import { download, get, write } from "../common/api.js";
import { byId, fill, h, turns } from "../common/dom.js";
import { field, openForm } from "../common/form.js";
import { counted, moment, number, sentence } from "../common/format.js";
import { ACTIONS, badge, componentPage, showProblem } from "../common/parts.js";

const [FIRST_SHOWN, MORE_SHOWN, MOST_SHOWN] = [3, 25, 1000];
const MOST_COUNTED = 200;
const TRIGGERS = { first_forecast: "first forecast", model: "after a change of model" };

const newTurn = turns();
const choice = byId("changes-action");
let limit = FIRST_SHOWN;
let shown = "";

const nameOf = (action) => ACTIONS[action][1];
const atLeast = (count) => (count < MOST_COUNTED ? number(count) : `${count} or more`);
const noteField = () =>
  field("note", "Note", { wide: true, maxLength: 1000, hint: "It is kept with your name and the time." });

async function acknowledge(path, title, about, more = {}) {
  const act = ({ note }) => write("POST", `v1/changes/${path}`, { ...more, note });
  if (await openForm({ title, about, fields: [noteField()], submit: "Acknowledge", act })) {
    byId("changes-title").focus();
  }
  reload();
}

function history({ action, previous_action: before, previously_overdue: wasOverdue, trigger }) {
  const was = before && before !== action ? `was ${nameOf(before)}` : wasOverdue && "was overdue";
  return [was, TRIGGERS[trigger]].filter(Boolean).join(", ");
}

function entry(change) {
  const { id, component, asset, position, reason } = change;
  const onclick = () => acknowledge(`${id}/acknowledgement`, `Acknowledge: ${component}`, reason);
  return h(
    "li",
    h(
      "div",
      h("a", { href: componentPage(component) }, component),
      h("small", [asset, position, moment(change.changed_at)].filter(Boolean).join(" · ")),
    ),
    h(
      "div.what",
      badge(change.action),
      change.overdue && h("span.mark.overdue", "Overdue"),
      h("span.muted", history(change)),
      h("small", "At the time: ", sentence(reason)),
    ),
    h("button", { type: "button", ariaLabel: `Acknowledge ${component}`, onclick }, "Acknowledge"),
  );
}

function show({ items, next, counts }, action) {
  const open = Object.keys(ACTIONS).filter((each) => counts[each] > 0);
  const tally = (each) => `${nameOf(each)}: ${atLeast(counts[each])}`;
  const chosen = (action ? [action] : open).map((each) => counts[each]);
  const total = counted(chosen.reduce((sum, count) => sum + count, 0), "change");
  const many = chosen.includes(MOST_COUNTED) ? `at least ${total}` : total;
  const option = (value, words) => h("option", { value, selected: value === action }, words);

  byId("changes").hidden = open.length === 0;
  fill(byId("changes-count"), `To acknowledge, in the whole fleet. ${open.map(tally).join(". ")}.`);
  fill(choice, option("", "All changes"), open.map((each) => option(each, `To ${nameOf(each)}`)));
  fill(byId("change-list"), items.map(entry));
  byId("more-changes").hidden = next === null || limit === MOST_SHOWN;
  byId("acknowledge-all").hidden = items.length < 2;
  byId("acknowledge-all").onclick = () =>
    acknowledge(
      "acknowledgements",
      `Acknowledge ${many}`,
      `${(action ? [action] : open).map(tally).join(". ")}. Any that come later stay open.`,
      { through: items[0].id, action: action ? [action] : [] },
    );
}

export async function loadChanges() {
  const [isLatest, action] = [newTurn(), choice.value];
  const page = await get("v1/changes/open", { action, limit });
  if (!isLatest()) return;
  if (action && page.items.length === 0) {
    choice.value = "";
    return loadChanges();
  }
  // What has not changed is left alone, so that it keeps the focus.
  const text = JSON.stringify([page, action]);
  if (text !== shown) show(page, action);
  shown = text;
  fill(byId("changes-problem"));
}

const telling = (work) => () =>
  work().catch((problem) => showProblem(byId("changes-problem"), problem, telling(work)));
const reload = telling(loadChanges);

export function watchChanges() {
  choice.oninput = reload;
  byId("more-changes").onclick = () => {
    limit = Math.min(limit + Math.max(limit, MORE_SHOWN), MOST_SHOWN);
    reload();
  };
  byId("export-changes").onclick = telling(() =>
    download("v1/changes/open.csv", { action: choice.value }, "changes.csv"),
  );
}
