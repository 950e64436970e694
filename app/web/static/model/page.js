// A model's page: its fleet, what it says, its settings, its backtest and its revisions.

import { Problem, address, get, modelPath, write } from "../common/api.js";
import { archive } from "../common/archive.js";
import { byId, fill, h, turns } from "../common/dom.js";
import { counted, words } from "../common/format.js";
import { unfittedBadge } from "../common/label.js";
import { fleetPage, progressBar, showDone, showProblem, warningList } from "../common/parts.js";
import { release } from "../common/plot.js";
import { showLives, showPaths } from "./charts.js";
import { showLearning } from "./learning.js";
import { inWords } from "./parameters.js";
import { showRevisions } from "./revisions.js";
import { settingsTable } from "./settings.js";

const id = new URLSearchParams(location.search).get("id");
const newTurn = turns();
let channel = null;

/** Store `document` as an edit of `stored`. If another came first, the page shows theirs. */
async function save(stored, document) {
  try {
    return await write("PUT", address(modelPath(id), { based_on: stored.revision }), document);
  } catch (problem) {
    const now = problem.status === 409 && (await get(modelPath(id), { brief: true }));
    if (!now || now.revision === stored.revision) throw problem;
    refresh();
    const detail = `Nothing was saved: ${now.created_by} has stored revision ${now.revision} meanwhile. Cancel, look at it, and edit again.`;
    throw new Problem(409, { detail });
  }
}

async function onStored({ revision }) {
  showDone(byId("done"), { text: `Its components follow revision ${revision}.` });
  await refresh();
  byId("settings-title").focus();
}

function showIdentity({ document, revision, has_prior: fitted }, count) {
  fill(
    byId("about"),
    `${words(document.family)} family · Counts ${document.clock.unit} · Revision ${revision} · `,
    h(
      "a",
      { href: fleetPage({ model: id }) },
      count === undefined ? "Its components" : counted(count, "component"),
    ),
    !fitted && [" ", unfittedBadge()],
  );
}

async function showFleet(stored) {
  const isLatest = newTurn();
  if (!byId("paths").hasChildNodes()) fill(byId("paths"), progressBar("Reading the histories…"));
  const chart = await get(`${modelPath(id)}/chart`, { channel });
  if (!isLatest()) return;
  const choose = async (chosen) => {
    channel = chosen;
    await inCard("paths", showFleet(stored));
    byId("paths").querySelector("select")?.focus();
  };
  showIdentity(stored, chart.components);
  fill(byId("warnings"), warningList(chart.warnings));
  await Promise.all([
    showPaths(byId("paths"), chart, stored.document, choose),
    showLives(byId("lives"), chart),
  ]);
}

/** A card that cannot be shown says why, and the others stand. */
const inCard = (name, work) =>
  work.catch((problem) => {
    release(byId(name));
    showProblem(byId(name), problem, refresh);
  });

async function refresh() {
  byId("content").ariaBusy = true;
  channel = null;
  try {
    const stored = await get(modelPath(id));
    const store = (document) => save(stored, document);
    showIdentity(stored);
    byId("unfitted").hidden = stored.has_prior;
    byId("content").hidden = byId("archive").hidden = false;
    fill(byId("problem"));
    fill(byId("settings"), settingsTable(stored.document, store, onStored));
    fill(byId("parameters"), h("h2", "What the model says"), inWords(stored.document));
    await Promise.all([
      inCard("paths", showFleet(stored)),
      inCard("backtest", showLearning(stored, onStored)),
      inCard("revisions", showRevisions(byId("revisions"), stored, store, onStored)),
    ]);
  } catch (problem) {
    if (byId("content").hidden) fill(byId("about"));
    showProblem(byId("problem"), problem, refresh);
  }
  byId("content").ariaBusy = false;
}

if (id) {
  document.title = `${id} · Wearcast`;
  fill(byId("name"), id);
  byId("archive").onclick = () =>
    archive(modelPath(id), id, "It leaves every list, and its name is free.");
  refresh();
} else {
  location.replace("models");
}
