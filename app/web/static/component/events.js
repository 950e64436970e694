// The table of a component's events, newest first, with what can be done to each.

import { componentPath, get } from "../common/api.js";
import { byId, fill, h, turns } from "../common/dom.js";
import { timeField, valuesOf } from "../common/form.js";
import { moment } from "../common/format.js";
import { showDone, showProblem, stackingTable } from "../common/parts.js";
import { inWords } from "./event_words.js";
import * as forms from "./recording.js";

const PAGE = 10;

const filters = byId("event-filters");
const newTurn = turns();
let cursors = [];
let shown;

/** A button that opens one of `forms`, and then tells what came of it. */
function opener(selector, label, form, event) {
  async function onclick() {
    try {
      const done = await form(shown.status, event);
      if (!done) return;
      showDone(byId("done"), done);
      await shown.onChange();
      // The button may be gone, and the cards above have another height.
      byId("events-title").focus();
    } catch (problem) {
      showProblem(byId("done"), problem, onclick);
    }
  }
  return h(selector, { type: "button", onclick }, label);
}

function offers(event) {
  const button = (label, form) => opener("button.link", label, form, event);
  // The state that a part found on arrival was never posted, so it cannot be voided.
  if (!event.received_at) return null;
  return h(
    "div.offers",
    event.type === "observation" && [
      button("Correct", forms.correctReading),
      button(event.set_aside ? "Keep" : "Set aside", forms.overrule),
    ],
    button("Void", forms.voidEvent),
  );
}

const signed = (at, by) => at && [by ?? "Not recorded", h("small", moment(at))];

function eventTable(events, voided) {
  const { status, model } = shown;
  const rows = events.map((event) => {
    const [what, content] = inWords(event, model.label?.unit);
    const time = event.type !== "registration" && moment(event.time, status.unit, { exact: true });
    const last = voided
      ? [signed(event.voided_at, event.voided_by), event.reason]
      : [offers(event)];
    return [
      [h("b", what), time && h("small", time)],
      content,
      signed(event.received_at, event.received_by),
      ...last,
    ];
  });
  const header = ["Event", "Content", "Posted by", ...(voided ? ["Voided by", "Reason"] : [""])];
  return stackingTable(header, rows);
}

function pager(next) {
  const button = (label, to) => {
    const onclick = async () => {
      cursors = to;
      await load();
      const buttons = [...byId("event-rows").querySelectorAll("nav :enabled")];
      (buttons.find((each) => each.textContent === label) ?? buttons[0])?.focus();
    };
    return h("button", { type: "button", disabled: !to, onclick }, label);
  };
  const newer = button("Newer", cursors.length > 0 && cursors.slice(0, -1));
  const older = button("Older", next && [...cursors, next]);
  return (
    (next || cursors.length > 0) && h("nav.buttons", { ariaLabel: "Pages of events" }, newer, older)
  );
}

async function load() {
  const isLatest = newTurn();
  const voided = filters.elements.shown.value === "voided";
  filters.elements.until.disabled = voided;
  const { shown: which, until } = valuesOf(filters);
  const query = {
    newest_first: true,
    own: which === "own",
    voided,
    until,
    limit: PAGE,
    cursor: cursors.at(-1),
  };
  try {
    const { items, next } = await get(`${componentPath(shown.status.id)}/history`, query);
    if (!isLatest()) return;
    const none = h("p.muted", voided ? "Nothing has been voided or replaced." : "No events.");
    fill(byId("event-rows"), items.length ? eventTable(items, voided) : none, pager(next));
  } catch (problem) {
    if (isLatest()) showProblem(byId("event-rows"), problem, load);
  }
}

/** `onChange` is awaited after each change that a person makes here. */
export function showEvents(status, model, onChange) {
  if (typeof shown?.status.at !== typeof status.at) {
    filters.elements.until?.parentElement.remove();
    filters.append(
      timeField("until", "Up to", status.at, status.unit, { required: false, value: null }),
    );
  }
  shown = { status, model, onChange };
  const running = status.action !== "ended";
  fill(
    byId("record"),
    opener("button", "Add a reading", forms.addReading),
    opener("button", "Record maintenance", forms.recordMaintenance),
    running && [
      status.family === "coupled" && opener("button", "Renew a member", forms.renewMember),
      opener("button", "Record a move", forms.recordMove),
      opener("button", "Replace it", forms.recordReplacement),
    ],
  );
  return load();
}

filters.onsubmit = () => false;
filters.onchange = () => {
  cursors = [];
  load();
};
