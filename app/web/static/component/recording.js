// The forms that change a component's history. Each resolves to what to tell, or to null.

import { address, assetPath, componentPath, get, modelPath, write } from "../common/api.js";
import { h } from "../common/dom.js";
import { fault, field, openForm, reasonField, timeField } from "../common/form.js";
import { moment } from "../common/format.js";
import { columnTitle, columnsOf } from "../common/label.js";
import { componentPage } from "../common/parts.js";
import { inWords } from "./event_words.js";

const ROUTES = {
  observation: "observations",
  transition: "transitions",
  replacement: "replacements",
  maintenance: "maintenance",
  ruling: "rulings",
  installation: "installations",
};
const KINDS_OF_MAINTENANCE = [
  ["restoration", "Restoration: a wash or a repair moved the true level"],
  ["sensor_change", "Sensor change: only the readings moved"],
  ["overhaul", "Overhaul: as new, and its age starts again"],
];

const documentOf = async (status) => (await get(modelPath(status.model))).document;
const pathAt = (base, { type, time }) => `${base}/${ROUTES[type]}/${encodeURIComponent(time)}`;
const when = (status, event) => moment(event.time, status.unit, { exact: true });
const noteField = () => field("note", "Note", { wide: true, maxLength: 1000, hint: "Optional." });

function time(status) {
  const hint = `Its forecast is as of ${moment(status.at, status.unit)}.`;
  return timeField("time", "Time", status.at, status.unit, { hint });
}

/** A person means what they type, so an event that was once voided is stored again. */
async function post(status, route, event, text) {
  const body = { ...event, reinstate: true };
  const { accepted, warnings } = await write("POST", `${componentPath(status.id)}/${route}`, body);
  return { text: accepted ? text : "That was stored already, so nothing changed.", warnings };
}

/** A field for each column of readings, and the observation that they give. */
async function readingFields(status, stored = {}) {
  const document = await documentOf(status);
  const columns = columnsOf(document);
  const nameOf = (column) => (column === null ? "value" : `values.${column}`);
  const fields = columns.map((column) =>
    field(
      nameOf(column),
      columnTitle(document, column, columns[0] === null || document.conditions?.includes(column)),
      {
        type: "number",
        required: columns.length === 1 || "members" in document,
        value: column === null ? stored.value : stored.values?.[column],
      },
    ),
  );
  function observation(typed) {
    const given = columns.filter((column) => typed[nameOf(column)] !== null);
    if (given.length === 0) throw fault(nameOf(columns[0]), "Give at least one value.");
    const values = given
      .filter((column) => column !== null)
      .map((column) => [column, typed[nameOf(column)]]);
    return {
      value: typed.value ?? undefined,
      values: values.length ? Object.fromEntries(values) : undefined,
    };
  }
  return [fields, observation];
}

export async function addReading(status) {
  const [fields, observation] = await readingFields(status);
  return openForm({
    title: "Add a reading",
    fields: [time(status), fields],
    submit: "Add",
    act: (typed) =>
      post(
        status,
        "observations",
        { time: typed.time, ...observation(typed) },
        "The reading is added.",
      ),
  });
}

export async function correctReading(status, event) {
  const [fields, observation] = await readingFields(status, event);
  return openForm({
    title: `Correct the reading at ${when(status, event)}`,
    about: "The old one goes to the audit trail. If its time is wrong, void it and add another.",
    fields: [fields, reasonField()],
    submit: "Correct",
    async act(typed) {
      const body = { ...observation(typed), reason: typed.reason };
      const { warnings } = await write("PUT", pathAt(componentPath(status.id), event), body);
      return { text: "The reading is corrected.", warnings };
    },
  });
}

/** Keep a reading that is set aside, or set aside one that counts. */
export function overrule(status, event) {
  const [kind, submit, about, text] = event.set_aside
    ? ["keep", "Keep", "It will count in the forecast.", "The reading is kept."]
    : [
        "set_aside",
        "Set aside",
        "It stays stored, and leaves the forecast.",
        "The reading is set aside.",
      ];
  return openForm({
    title: `${submit} the reading at ${when(status, event)}`,
    about,
    fields: [noteField()],
    submit,
    act: ({ note }) => post(status, "rulings", { time: event.time, kind, note }, text),
  });
}

export function voidEvent(status, event) {
  const shared = event.type === "transition" && event.asset;
  const base = shared ? assetPath(event.asset) : componentPath(status.id);
  const path = event.type === "outcome" ? `${base}/outcome` : pathAt(base, event);
  const what = event.type === "outcome" ? "outcome" : inWords(event)[0].toLowerCase();
  return openForm({
    title: `Void the ${what} at ${when(status, event)}`,
    about: [
      "It leaves the history, and stays in the audit trail.",
      shared && ` This counts for every component on ${event.asset}.`,
      event.type === "outcome" && " The component goes back into service.",
    ],
    fields: [reasonField()],
    submit: "Void",
    danger: true,
    async act({ reason }) {
      await write("DELETE", address(path, { reason, member: event.member }));
      return { text: `The ${what} is voided.` };
    },
  });
}

export function recordMaintenance(status) {
  return openForm({
    title: "Record maintenance",
    about: "A jump that is declared is not learned as wear.",
    fields: [
      field("kind", "What was done", { options: KINDS_OF_MAINTENANCE, wide: true }),
      time(status),
      noteField(),
    ],
    submit: "Record",
    act: (event) => post(status, "maintenance", event, "The maintenance is recorded."),
  });
}

export async function renewMember(status) {
  const options = Object.keys((await documentOf(status)).members).map((name) => [name, name]);
  return openForm({
    title: "Renew a member",
    about: "That member starts as new, and the others go on.",
    fields: [field("member", "Member", { options }), time(status)],
    submit: "Record",
    act: (event) => post(status, "replacements", event, "The new member is recorded."),
  });
}

export async function recordMove(status) {
  const suggestions = (await get("v1/assets", { limit: 1000 })).items.map(({ id }) => id);
  return openForm({
    title: "Record a move",
    about:
      "It keeps its age and what was learned of it. A part in that position goes to the shelf.",
    fields: [
      field("asset", "To aircraft", { suggestions, hint: "Empty for the shelf." }),
      field("position", "Position", { hint: "Optional." }),
      time(status),
    ],
    submit: "Record",
    act: (event) => post(status, "installations", event, "The move is recorded."),
  });
}

export function recordReplacement(status) {
  const options = [
    ["removed", "Removed while it worked"],
    ["failed", "Failed"],
  ];
  return openForm({
    title: `Replace ${status.id}`,
    about: "Its service ends. The successor takes its model, aircraft, position and tags.",
    fields: [
      field("kind", "How it ended", { options }),
      time(status),
      field("id", "Successor's id", { hint: "Empty if nothing takes its place." }),
      field("age", `Successor's age (${status.unit})`, {
        type: "number",
        min: 0,
        hint: "Empty if it is new.",
      }),
    ],
    submit: "Replace",
    async act({ id, age, ...outcome }) {
      if (id === null && age !== null)
        throw fault("id", "Give the successor's id, or leave its age empty.");
      if (id === null) return post(status, "outcome", outcome, "Its service has ended.");
      const body = { ...outcome, id, age: age ?? undefined };
      const { warnings } = await write("POST", `${componentPath(status.id)}/successor`, body);
      return { text: [h("a", { href: componentPage(id) }, id), " has taken its place."], warnings };
    },
  });
}
