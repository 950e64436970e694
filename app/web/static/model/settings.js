// The settings that a planner may change. Each has its words, its fields, and its edit of a document.

import { h } from "../common/dom.js";
import { fault, field, openForm } from "../common/form.js";
import { number } from "../common/format.js";
import { columnsOf } from "../common/label.js";
import { amount, wordsTable } from "./parameters.js";

const exact = (value) => number(value, 12);
const numberField = (name, label, value, more) =>
  field(name, label, { type: "number", value, ...more });

/** The object without its empty values, or undefined if none is left. */
function given(object) {
  const entries = Object.entries(object).filter(([, value]) => (value ?? null) !== null);
  return entries.length ? Object.fromEntries(entries) : undefined;
}

/** Each signal that may have a threshold, as [its name, its field, the object that holds it]. */
function signalsOf({ signal, members = {} }) {
  if (signal) return [["Failure threshold", "signal.threshold", signal]];
  return Object.entries(members).map(([name, member]) => [
    name,
    `members.${name}.signal.threshold`,
    member.signal,
  ]);
}

const threshold = {
  title: "Threshold",
  applies: (document) => signalsOf(document).length > 0,
  words: (document) =>
    signalsOf(document).map(([name, , { threshold: level }]) =>
      h(
        "div",
        document.members && `${name}: `,
        level === undefined ? "None" : amount(level, document.label?.unit),
      ),
    ),
  about: ({ fitted }) =>
    fitted
      ? "This fit holds for its own threshold only. A change drops it, and there are no forecasts until you fit again."
      : "A part has failed when its signal reaches this.",
  fields: (document) =>
    signalsOf(document).map(([name, path, { threshold: level }]) =>
      numberField(path, name, level?.mean ?? level, {
        required: true,
        hint: level?.sd !== undefined && "The mean. Its spread between parts is kept.",
      }),
    ),
  edit(document, typed) {
    for (const [, path, signal] of signalsOf(document)) {
      if (signal.threshold?.sd !== undefined) signal.threshold.mean = typed[path];
      else if (signal.threshold !== typed[path]) {
        signal.threshold = typed[path];
        delete document.fitted;
      }
    }
  },
};

const costs = {
  title: "Costs",
  words: ({ costs: own, clock: { unit } }) =>
    own
      ? [
          `${exact(own.planned)} planned, ${exact(own.failure)} after a failure`,
          h(
            "small",
            `${own.inspection_interval ? `Read every ${exact(own.inspection_interval)} ${unit}` : "Always watched"}. Lead time ${exact(own.lead_time)} ${unit}.`,
          ),
        ]
      : "None, so the advice rests on risk alone",
  about: () => "In any currency. Empty all four to advise on risk alone.",
  fields: ({ costs: own = {}, clock: { unit } }) => [
    numberField("costs.planned", "Planned replacement", own.planned),
    numberField("costs.failure", "Replacement after a failure", own.failure, {
      hint: "The whole cost.",
    }),
    numberField(
      "costs.inspection_interval",
      `Time between readings (${unit})`,
      own.inspection_interval || null,
      { hint: "Empty if always watched." },
    ),
    numberField("costs.lead_time", `Lead time (${unit})`, own.lead_time || null, {
      hint: "From order to replacement.",
    }),
  ],
  edit(document, typed) {
    document.costs = given(
      Object.fromEntries(Object.entries(typed).map(([path, value]) => [path.split(".")[1], value])),
    );
  },
};

const limits = {
  title: "Hard limits",
  words: ({ limits: own = {} }) =>
    Object.entries(own)
      .map(([name, limit]) => `${exact(limit)} ${name}`)
      .join(", ") || "None",
  about: () => "Lives that may not be passed, whatever the signal says. Empty one to drop it.",
  fields: ({ limits: own = {}, clock }) => [
    [...new Set([clock.unit, "days", ...Object.keys(own)])].map((name) =>
      numberField(`limits.${name}`, `Limit in ${name}`, own[name]),
    ),
    field("meter", "Another meter", { hint: "As the aircraft names it, such as cycles." }),
    numberField("limit", "Its limit"),
  ],
  edit(document, { meter, limit, ...typed }) {
    if (meter === null && limit !== null) throw fault("meter", "Name the meter.");
    if (meter !== null && !(limit > 0)) throw fault("limit", "Give a number above 0.");
    const entries = Object.entries(typed).map(([path, value]) => [
      path.slice("limits.".length),
      value,
    ]);
    document.limits = given(Object.fromEntries([...entries, [meter, limit]]));
  },
};

const label = {
  title: "Signal's name",
  words: ({ label: own = {} }) =>
    [own.name, own.unit && `in ${own.unit}`].filter(Boolean).join(", ") || "None",
  about: () => "For the charts and tables. It changes no forecast.",
  fields(document) {
    const hasSignal = columnsOf(document)[0] === null;
    return [
      field("label.name", "Name", { value: document.label?.name }),
      field("label.unit", "Unit", {
        value: document.label?.unit,
        hint: !hasSignal && "Only if all its sensors share one.",
      }),
    ];
  },
  edit(document, typed) {
    document.label = given({ name: typed["label.name"], unit: typed["label.unit"] });
  },
};

function markers(text) {
  const values = (text ?? "")
    .replaceAll("−", "-")
    .split(/,\s+|,(?=-)|[;\s]+/)
    .filter(Boolean)
    .map(Number);
  if (!values.every(Number.isFinite))
    throw fault("readings.missing", "Give numbers with spaces between them, such as -999 9999.");
  return values;
}

const readings = {
  title: "Valid readings",
  words({ readings: { missing = [], range, channels = {} } = {} }) {
    const [low = null, high = null] = range ?? [];
    const bounds = [
      low !== null && `at least ${exact(low)}`,
      high !== null && `at most ${exact(high)}`,
    ].filter(Boolean);
    const own = Object.keys(channels);
    return [
      bounds.length ? `Of ${bounds.join(" and ")}` : "Of any size",
      missing.length > 0 && h("small", `Missing if ${missing.join(" or ")}`),
      own.length > 0 && h("small", `Rules of their own: ${own.join(", ")}`),
    ];
  },
  about: () => "A marker, or a reading outside the range, stays stored and is set aside.",
  fields: ({ readings: { missing = [], range } = {} }) => [
    field("readings.missing", "Missing-value markers", {
      value: missing.join(" "),
      wide: true,
      hint: "With spaces between them, such as -999 9999.",
    }),
    numberField("readings.range", "Lowest true reading", range?.[0]),
    numberField("highest", "Highest true reading", range?.[1]),
  ],
  edit(document, typed) {
    const range = [typed["readings.range"], typed.highest];
    const missing = markers(typed["readings.missing"]);
    const bounded = range.some((end) => end !== null);
    document.readings = given({
      ...document.readings,
      missing: missing.length ? missing : null,
      range: bounded ? range : null,
    });
  },
};

/** `save` stores a document, and `onDone` is told what that gave. */
export function settingsTable(document, save, onDone) {
  async function change(setting) {
    const done = await openForm({
      title: setting.title,
      about: setting.about(document),
      fields: setting.fields(document),
      submit: "Save",
      act(typed) {
        const edited = structuredClone(document);
        setting.edit(edited, typed);
        return save(edited);
      },
    });
    if (done) onDone(done);
  }
  const rows = [threshold, costs, limits, label, readings]
    .filter((setting) => setting.applies?.(document) ?? true)
    .map((setting) => [
      setting.title,
      setting.words(document),
      h(
        "button.link",
        { type: "button", ariaLabel: `Edit: ${setting.title}`, onclick: () => change(setting) },
        "Edit",
      ),
    ]);
  return wordsTable(rows);
}
