// The component page: loading its answers, and loading them again when the component changes.

import { componentPath, download, get, modelPath } from "../common/api.js";
import { archive } from "../common/archive.js";
import { byId, fill, h } from "../common/dom.js";
import { showProblem, warningList } from "../common/parts.js";
import { release } from "../common/plot.js";
import { stamp } from "./clock.js";
import { showCosts } from "./costs.js";
import { showEvents } from "./events.js";
import { showEvidence } from "./evidence.js";
import { showLearned } from "./learned.js";
import { showLife } from "./life.js";
import { showMoves } from "./moves.js";
import { showSignal } from "./signal.js";
import { showAdvice, showIdentity } from "./summary.js";
import { showWhatIf } from "./what_if.js";

const REFRESH_SECONDS = 15;
const CARDS = {
  signal: showSignal,
  life: showLife,
  moves: showMoves,
  costs: showCosts,
  "what-if": showWhatIf,
  learned: (card, view) =>
    (view.posterior.family === "learned" ? showEvidence : showLearned)(card, view),
};

const query = new URLSearchParams(location.search);
const [id, at] = [query.get("id"), query.get("at")];
let shownStatus = null;
let refreshing = Promise.resolve();
let archived = false;
let timer;

async function gather(status) {
  const ask = (route) => get(`${componentPath(id)}/${route}`, { at });
  const [chart, posterior] = await Promise.all([ask("chart"), ask("posterior")]);
  const past = at !== null && stamp(chart.at) < stamp(status.at);
  const forecast = past ? chart.reason === null : status.residual_life !== null;
  const [life, advice] = forecast
    ? await Promise.all([ask("residual-life"), ask("replacement")])
    : [];
  return { chart, posterior, life, advice, past };
}

/** A history that the model cannot take in has no charts. It still has its events, to mend. */
function withoutCharts(problem) {
  if (at !== null || ![409, 422].includes(problem.status)) throw problem;
  return {};
}

function showWarnings({ status, chart, posterior, life, advice }) {
  const sources = chart ? [posterior, life, advice] : [status];
  const list = warningList(sources.flatMap((each) => each?.warnings ?? []));
  const marked = chart?.channels.some((each) => each.set_aside.length + each.steps.length > 0);
  const where = h("a", { href: "#events" }, "under Events");
  if (list && (marked || status.action === "replace_now"))
    list.append(h("p", "Correct a reading, overrule this, or record maintenance ", where, "."));
  fill(byId("warnings"), list);
}

async function show(status) {
  showIdentity(status);
  byId("tools").hidden = false;
  const [{ document: model }, answers] = await Promise.all([
    get(modelPath(status.model), { brief: true }),
    gather(status).catch(withoutCharts),
  ]);
  const view = { status, model, at, ...answers };
  const content = byId("content");
  // While the cards are drawn anew, the page keeps its height, and so its scroll position.
  content.style.minHeight = `${content.offsetHeight}px`;
  release(content);
  content.hidden = false;
  showAdvice(view);
  showWarnings(view);
  // A card that cannot be shown says why, and the others stand.
  const cards = Object.entries(CARDS).map(([name, showCard]) =>
    view.chart
      ? showCard(byId(name), view).catch((problem) => showProblem(byId(name), problem, refresh))
      : fill(byId(name)),
  );
  await Promise.all([...cards, showEvents(status, model, refresh)]);
  content.style.minHeight = "";
}

async function showLatest() {
  clearTimeout(timer);
  if (archived) return;
  try {
    const status = await get(componentPath(id));
    if (JSON.stringify(status) !== shownStatus) {
      byId("content").ariaBusy = true;
      await show(status);
      byId("content").ariaBusy = false;
      shownStatus = JSON.stringify(status);
    }
    fill(byId("problem"));
  } catch (problem) {
    if (byId("tools").hidden) fill(byId("about"));
    showProblem(byId("problem"), problem, refresh);
    if (shownStatus) byId("problem").firstChild.append(" What is shown below may be out of date.");
    if (problem.status >= 400 && problem.status < 429) return;
  }
  timer = setTimeout(refresh, 1000 * REFRESH_SECONDS);
}

/** One at a time, so that an older answer is never drawn over a newer. */
function refresh() {
  refreshing = refreshing.then(showLatest, showLatest);
  return refreshing;
}

function exportHistory() {
  download(`${componentPath(id)}/history.csv`, {}, `${id}.csv`).catch((problem) =>
    showProblem(byId("problem"), problem, exportHistory),
  );
}

if (id) {
  document.title = `${id} · Wearcast`;
  fill(byId("name"), id);
  byId("export").onclick = exportHistory;
  byId("archive").onclick = async () => {
    const about =
      "It leaves every list and fit, and its id is free. For a part whose service has ended, use Replace it.";
    archived = await archive(componentPath(id), id, about);
  };
  refresh();
} else {
  location.replace("./");
}
