// An aircraft's page: what is due by its checks, and its meters.

import { assetPath, get } from "../common/api.js";
import { byId, fill, h, turns } from "../common/dom.js";
import { field, valuesOf } from "../common/form.js";
import { counted, moment, number, words } from "../common/format.js";
import { fleetPage, showDone, showProblem, stackingTable, warningList } from "../common/parts.js";
import * as forms from "./forms.js";
import { outlook, partGroups } from "./outlook.js";

const REFRESH_SECONDS = 15;

const id = new URLSearchParams(location.search).get("id");
const ahead = byId("ahead");
const newTurn = turns();
let asset;
let timer;

function opener(selector, label, form, ...more) {
  async function onclick() {
    const done = await form(asset, ...more);
    if (!done) return;
    showDone(byId("done"), done);
    await refresh();
  }
  return h(selector, { type: "button", onclick }, label);
}

function meterTable() {
  const { meters, meters_read_at: readAt, utilisation, settings } = asset;
  const rows = forms
    .meterNames(asset)
    .map((name) => [
      words(name),
      name in meters ? [number(meters[name], 12), h("small", moment(readAt[name]))] : "Never read",
      name in utilisation
        ? [
            number(utilisation[name]),
            h("small", name in settings.utilisation ? "as stated" : "learned from its readings"),
          ]
        : "Not known",
      name in meters &&
        h("div.offers", opener("button.link", "Void this reading", forms.voidMeterReading, name)),
    ]);
  if (rows.length === 0) return h("p.muted", "None has been read. Dated parts age by them.");
  return stackingTable(["Meter", "Latest reading", "Use in a day", ""], rows);
}

/** Parts with numeric times are placed by a number on their clock, and the others by a date. */
function offerHorizon() {
  const numeric = asset.components.find(({ at }) => typeof at === "number");
  if (ahead.length === 0)
    ahead.append(
      field("date", "Look ahead to", { type: "date", hint: "Empty for the next check." }),
    );
  if (numeric && ahead.length === 1) {
    const hint = `For parts with numeric times. ${numeric.id} is at ${number(numeric.at, 6)}.`;
    ahead.append(field("number", `Or to a time in ${numeric.unit}`, { type: "number", hint }));
  }
}

function show() {
  const link = h(
    "a",
    { href: fleetPage({ asset: id }) },
    counted(asset.components.length, "component"),
  );
  const simulated = asset.components.some(({ tags }) => tags.includes("simulated"));
  fill(byId("about"), link, " on board", simulated && ", with simulated data");
  if (byId("content").hidden) {
    fill(
      byId("record"),
      opener("button", "Add a meter reading", forms.addMeterReading),
      opener("button", "Plan the checks", forms.setChecks),
      opener("button", "Set the utilisation", forms.setUtilisation),
    );
  }
  byId("content").hidden = false;
  offerHorizon();
  fill(byId("outlook"), outlook(asset));
  fill(byId("warnings"), warningList(asset.warnings));
  fill(byId("parts"), partGroups(asset));
  fill(byId("meters"), h("h2", "Meters"), meterTable());
}

async function refresh() {
  const isLatest = newTurn();
  clearTimeout(timer);
  const typed = valuesOf(ahead);
  try {
    const latest = await get(assetPath(id), { until: typed.date ?? typed.number });
    if (!isLatest()) return;
    const changed = JSON.stringify(latest) !== JSON.stringify(asset);
    asset = latest;
    if (changed) show();
    fill(byId("problem"));
  } catch (problem) {
    if (!isLatest()) return;
    if (!asset) fill(byId("about"));
    showProblem(byId("problem"), problem, refresh);
    if (asset) byId("problem").firstChild.append(" What is shown below may be out of date.");
    if (problem.status >= 400 && problem.status < 429) return;
  }
  timer = setTimeout(refresh, 1000 * REFRESH_SECONDS);
}

if (id) {
  document.title = `${id} · Wearcast`;
  fill(byId("name"), id);
  ahead.onsubmit = () => false;
  ahead.onchange = ({ target }) => {
    for (const other of ahead.elements) if (other !== target) other.value = "";
    refresh();
  };
  refresh();
} else {
  location.replace("aircraft");
}
