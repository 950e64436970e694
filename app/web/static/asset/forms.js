// The forms that change an aircraft. Each resolves to what to tell, or to null.

import { address, assetPath, write } from "../common/api.js";
import { fault, field, openForm, reasonField, timeField } from "../common/form.js";
import { day, moment, number, words } from "../common/format.js";

const BLANK_CHECKS = 2;

export const meterNames = ({ meters, utilisation }) => Object.keys({ ...meters, ...utilisation });

/** Its meters, and those that its dated parts count in and it lacks. */
function wantedMeters(asset) {
  const waiting = asset.components.filter(
    ({ at, unit }) => typeof at === "string" && unit !== "days",
  );
  return [...new Set([...meterNames(asset), ...waiting.map(({ unit }) => unit)])];
}

const numberField = (name, label, more) => field(name, label, { type: "number", min: 0, ...more });

/** The numbers that were typed in the fields `prefix.NAME`, by name. */
function typedUnder(prefix, typed) {
  const own = Object.entries(typed).filter(
    ([path, value]) => path.startsWith(`${prefix}.`) && value !== null,
  );
  return Object.fromEntries(own.map(([path, value]) => [path.slice(prefix.length + 1), value]));
}

export function addMeterReading(asset) {
  const last = (name) =>
    name in asset.meters &&
    `${number(asset.meters[name], 12)} at ${moment(asset.meters_read_at[name])}`;
  return openForm({
    title: "Add a meter reading",
    about: "Give what the meters showed. Any may be left empty.",
    fields: [
      timeField("time", "Time", "", "", { wide: true }),
      wantedMeters(asset).map((name) =>
        numberField(`values.${name}`, words(name), { hint: last(name) }),
      ),
      field("meter", "Another meter", { hint: "Its name, such as cycles." }),
      numberField("reading", "Its reading"),
    ],
    submit: "Add",
    async act({ time, meter, reading, ...typed }) {
      if (meter === null && reading !== null) throw fault("meter", "Name the meter.");
      if (meter !== null && reading === null) throw fault("reading", "Give its reading.");
      const values = {
        ...typedUnder("values", typed),
        ...(meter !== null && { [meter]: reading }),
      };
      if (Object.keys(values).length === 0)
        throw fault("values", "Give at least one meter's reading.");
      const { accepted, warnings } = await write("POST", `${assetPath(asset.id)}/meters`, {
        time,
        values,
        reinstate: true,
      });
      return {
        text: accepted ? "The reading is added." : "That was stored already, so nothing changed.",
        warnings,
      };
    },
  });
}

export function voidMeterReading(asset, name) {
  const time = asset.meters_read_at[name];
  const path = [assetPath(asset.id), "meters", ...[name, time].map(encodeURIComponent)].join("/");
  return openForm({
    title: `Void the reading of ${number(asset.meters[name], 12)} ${name}`,
    about: `It was taken at ${moment(time)}, and stays in the audit trail.`,
    fields: [reasonField()],
    submit: "Void",
    danger: true,
    act: ({ reason }) =>
      write("DELETE", address(path, { reason })).then(() => ({ text: "The reading is voided." })),
  });
}

export function setUtilisation(asset) {
  const stated = asset.settings.utilisation;
  const learned = (name) =>
    !(name in stated) && name in asset.utilisation && `Learned: ${number(asset.utilisation[name])}`;
  const names = wantedMeters(asset);
  return openForm({
    title: "Set the utilisation",
    about:
      "It turns usage into dates. One that is empty is learned from the recent readings. Give 0 for storage.",
    fields: (names.length ? names : ["hours"]).map((name) =>
      numberField(`utilisation.${name}`, `${words(name)} a day`, {
        value: stated[name],
        hint: learned(name),
      }),
    ),
    submit: "Save",
    async act(typed) {
      await write("PATCH", assetPath(asset.id), { utilisation: typedUnder("utilisation", typed) });
      return { text: "The utilisation is saved." };
    },
  });
}

export function setChecks({ id, settings, next_check: next }) {
  const all = settings.checks.toSorted();
  // Past checks are kept and not shown, but for the last of all, from which the interval counts.
  const coming = all.findIndex((check) => next && day(check) >= day(next));
  const past = all.slice(0, coming < 0 ? -1 : coming);
  const shown = [...all.slice(past.length), ...Array(BLANK_CHECKS).fill("")];
  return openForm({
    title: "Plan the checks",
    about: "Empty a date to drop that check.",
    fields: [
      shown.map((check, place) =>
        field(`date.${place}`, `Check ${place + 1}`, { type: "date", value: day(check) }),
      ),
      numberField("check_interval_days", "Then every (days)", {
        value: settings.check_interval_days,
        hint: "After the last date. Empty for none.",
      }),
    ],
    submit: "Save",
    async act(typed) {
      const dates = Object.entries(typedUnder("date", typed)).map(([place, date]) =>
        date === day(shown[place]) ? shown[place] : date,
      );
      await write("PATCH", assetPath(id), {
        checks: [...past, ...dates],
        check_interval_days: typed.check_interval_days,
      });
      return { text: "The checks are saved." };
    },
  });
}
