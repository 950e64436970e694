// The start page: the file and the model that the steps are about.

import { getAll, upload } from "../common/api.js";
import { byId, debounced, fill, h, turns } from "../common/dom.js";
import { counted, number } from "../common/format.js";
import {
  fleetPage,
  jobProgress,
  markCurrentPage,
  progressBar,
  showProblem,
  warningList,
} from "../common/parts.js";
import { askToUndo, undoneNote } from "../imports/undo.js";
import { offerColumns, resetColumns } from "./columns.js";
import { offerCosts } from "./costs.js";
import { describesModel, importFile, newModel, offerImport, withdrawImport } from "./importing.js";
import { offerFit } from "./learning.js";
import {
  chosenOptions,
  offerOptions,
  resetOptions,
  setOptions,
  showOptions,
  watchOptions,
} from "./options.js";
import { hasSignal, showReading } from "./reading.js";
import { offerTheirModel, offerToReplace, offerZones, review, warningsWithMends } from "./review.js";

const newTurn = turns();
let models = new Map();
let stored; // the model that is named, if it exists
let begun; // settles once the stored models have been asked for
let suggested; // the name that the last file gave
let prefix = { model: null, value: "" }; // that of the ids of the fleet that was last added to

const chosenFile = () => byId("file").files[0];
const modelName = () => byId("model").value.trim();

async function loadModels() {
  const listed = await getAll("v1/models", { brief: true });
  models = new Map(listed.map((model) => [model.id, model]));
  fill(
    byId("models"),
    [...models.keys()].map((value) => h("option", { value })),
  );
}

function describeModel() {
  stored = models.get(modelName());
  offerCosts(stored, () => loadModels().then(describeModel));
  const hint = stored
    ? "This model exists. A file adds to it."
    : "One kind of part. Give a new name, or pick a stored model.";
  fill(byId("model-hint"), hint);
  offerFit(stored);
}

const rehearse = (more) =>
  upload(chosenFile(), { ...chosenOptions(), ...more, model: modelName(), dry_run: true });

function applyOptions(values) {
  setOptions(values);
  dryRun();
}

function addTo(known) {
  byId("model").value = known.model;
  prefix = { model: known.model, value: known.prefix ?? "" };
  if (prefix.value !== chosenOptions().prefix) setOptions({ prefix: prefix.value });
  loadModels().then(describeModel).then(dryRun, dryRun);
}

/** What a file would do to a new model is known only once the model is described. */
async function reviewNewModel() {
  if (stored || byId("import").hidden || byId("import").inert) return;
  const [isLatest, place] = [newTurn(), byId("review")];
  if (!describesModel()) return fill(place);
  try {
    const result = await rehearse(newModel());
    const fresh = result.warnings.filter((warning) => !result.file.warnings.includes(warning));
    if (!isLatest()) return;
    fill(place, review(result), warningsWithMends(fresh, result.suggestions, applyOptions));
  } catch (problem) {
    if (!isLatest()) return;
    showProblem(place, problem, reviewNewModel);
    offerOptions(problem.details);
  }
}

async function dryRun() {
  const isLatest = newTurn();
  withdrawImport();
  for (const id of ["known", "refusal", "reading", "review", "imported"]) fill(byId(id));
  if (!chosenFile() || !modelName()) return;
  fill(byId("reading"), progressBar("Reading the file…"));
  try {
    await showOptions();
    const result = await rehearse();
    if (!isLatest()) return;
    const { warnings, suggestions } = stored ? result : result.file;
    const chosen = { model: modelName(), prefix: chosenOptions().prefix };
    offerTheirModel(byId("known"), result, chosen, addTo);
    showReading(byId("reading"), result.file, warningsWithMends(warnings, suggestions, applyOptions));
    if (stored) fill(byId("review"), review(result));
    offerColumns(result.file.ignored_columns, result.file, dryRun);
    offerImport(result.file, stored);
    // With no signal there is no threshold, so the file must tell when components failed.
    if (!stored && !hasSignal(result.file) && result.file.outcomes === 0) {
      offerOptions({ option: "outcome_at_end" });
    } else {
      reviewNewModel();
    }
  } catch (problem) {
    if (!isLatest()) return;
    fill(byId("reading"));
    showProblem(byId("refusal"), problem, dryRun);
    if (problem.status === 409 && problem.details.option === "conflicts") {
      byId("refusal").append(offerToReplace(applyOptions));
    } else {
      offerOptions(problem.details);
      if (problem.details.option === "time_zone" && !chosenOptions().time_zone) {
        byId("refusal").append(offerZones(applyOptions));
      }
    }
    const unread = problem.details.option === "value_column" && problem.details.columns;
    offerColumns(unread || [], null, dryRun);
  }
}

async function runImport() {
  const [place, model] = [byId("imported"), modelName()];
  newTurn();
  lock(true);
  fill(place, progressBar("Sending the file…"));
  try {
    const result = await importFile(
      chosenFile(),
      { ...chosenOptions(), model },
      jobProgress(place, "Importing"),
    );
    await loadModels();
    lock(false);
    describeModel();
    withdrawImport();
    resetColumns();
    for (const id of ["known", "reading"]) fill(byId(id));
    showImported(place, result, model, chosenFile().name);
    byId("fit").focus();
  } catch (problem) {
    lock(false);
    fill(place);
    const [option] = problem.details ? offerOptions(problem.details) : [];
    showProblem(option ? byId("refusal") : place, problem, runImport);
    option?.focus();
  }
}

function lock(locked) {
  byId("choose").inert = byId("import").inert = locked;
}

function showImported(place, result, model, name) {
  async function onclick() {
    const record = await askToUndo(result.id, name);
    if (!record) return;
    byId("file").value = ""; // so that the same file, once mended, can be chosen again
    fill(place, undoneNote(record));
    begin();
  }
  const stated = `Stored ${counted(result.accepted, "event")} and ${counted(result.components_created, "new component")}. `;
  fill(
    place,
    h(
      "p.note",
      h("b", stated),
      result.replaced > 0 && `${number(result.replaced)} replaced what was stored. `,
      result.duplicates > 0 && `${number(result.duplicates)} were there already. `,
      [
        "Fit the model below, add another file above, or ",
        h("a", { href: fleetPage({ model }) }, "see the components"),
        ".",
      ],
      h("button", { type: "button", onclick }, "Undo"),
    ),
    warningList(result.warnings),
  );
}

async function fileChosen() {
  await begun; // until then, a stored model's name would seem free
  if (chosenFile() && !stored && ["", suggested].includes(modelName())) {
    const stem =
      chosenFile()
        .name.replace(/(\.\w{1,5})+$/, "")
        .slice(0, 190) || "model";
    // A name taken from the file must not add it to a stored model unasked.
    suggested = stem;
    for (let copy = 2; models.has(suggested); copy++) suggested = `${stem}-${copy}`;
    byId("model").value = suggested;
    describeModel();
  }
  resetOptions();
  if (prefix.value && prefix.model === modelName()) setOptions({ prefix: prefix.value });
  resetColumns();
  dryRun();
}

function acceptDrops(zone) {
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    byId("file").files = event.dataTransfer.files;
    fileChosen();
  };
}

function begin() {
  fill(byId("refusal"));
  const refused = (problem) => showProblem(byId("refusal"), problem, begin);
  begun = loadModels().then(describeModel, refused);
}

const dryRunSoon = debounced(dryRun, 400);
markCurrentPage();
byId("model").value = new URLSearchParams(location.search).get("model") ?? "";
acceptDrops(byId("drop"));
watchOptions(dryRun);
byId("file").onchange = fileChosen;
byId("model").oninput = () => {
  newTurn();
  withdrawImport();
  describeModel();
  dryRunSoon();
};
byId("new-model").oninput = debounced(reviewNewModel, 600);
byId("import").onsubmit = (event) => {
  event.preventDefault();
  runImport();
};
begin();
if (chosenFile()) fileChosen(); // before this script had loaded
