// The model's latest backtest and fit, and running others.

import { finish, get, modelPath, write } from "../common/api.js";
import { byId, fill, h } from "../common/dom.js";
import { counted, moment, percent, sentence } from "../common/format.js";
import { figures, jobProgress, showProblem, warningList } from "../common/parts.js";
import { release } from "../common/plot.js";
import { showBacktest } from "../start/backtest.js";
import { inWords } from "./parameters.js";

// Each fold is a fit of its own. Five keep the wait short, and every failed unit is still scored.
const OPTIONS = { backtest: { max_folds: 5 }, fit: {} };
const PLACES = { backtest: "running", fit: "fit" };

let stored;
let onAdopted;

async function latest(kind, status) {
  const { items } = await get(`${modelPath(stored.id)}/jobs`, { kind, status, limit: 1 });
  return items[0] && get(`v1/jobs/${items[0].id}`);
}

function origin({
  finished_at: at,
  created_by: by,
  result: { based_on_revision: revision, family },
}) {
  const of = revision ? `revision ${revision}` : "a revision that was not recorded";
  const fitted =
    family === "auto"
      ? "the family that forecast best"
      : `the family ${family?.replaceAll("_", " ")}`;
  const current =
    revision === stored.revision && [stored.document.family, undefined].includes(family);
  return h(
    current ? "p.muted" : "p.note.warning",
    `Of ${of}${family ? `, fitting ${fitted}` : ""}. Run by ${by} at ${moment(at)}, on the histories as they were then.`,
    revision !== stored.revision &&
      ` The model is at revision ${stored.revision}, so run it again to judge that.`,
  );
}

function savings({ advice, run_to_failure: unplanned, fixed_interval: fixed, units }) {
  const against = (name, { cost_rate: rate }) => {
    if (!rate || advice.cost_rate === null) return null;
    const saved = 1 - advice.cost_rate / rate;
    return [`Against ${name}`, `${percent(Math.abs(saved))} ${saved < 0 ? "dearer" : "cheaper"}`];
  };
  return [
    h("h3", "What the advice would have saved"),
    figures([
      against("running to failure", unplanned),
      against("the best fixed interval", fixed),
      [
        "Failures in service",
        `${advice.failures} in place of ${unplanned.failures}`,
        `among ${counted(units, "unit")}`,
      ],
    ]),
  ];
}

async function showStoredBacktest() {
  const [job, place, report] = [await latest("backtest", "succeeded"), byId("backtest"), h("div")];
  release(place);
  if (!job)
    return fill(
      place,
      h(
        "p.muted",
        "None has been run. A backtest forecasts each failed unit by a fit that never saw it.",
      ),
    );
  fill(place, origin(job), job.result.replay && savings(job.result.replay), report);
  await showBacktest(report, job.result);
}

/** A fit is offered for as long as the revision that it began from is in use. */
function showFit(job) {
  const fit = job?.result;
  if (fit?.based_on_revision !== stored.revision) return fill(byId("fit"));
  const refusal = h("div", { role: "alert" });
  const adopt = () =>
    write("POST", `v1/jobs/${job.id}/adopt`).then(onAdopted, (problem) =>
      showProblem(refusal, problem, adopt),
    );
  fill(
    byId("fit"),
    h("h3", `A fit to ${counted(fit.units, "unit")}, made at ${moment(job.finished_at)}`),
    fit.diagnostics.choice && h("p.note", sentence(fit.diagnostics.choice.reason)),
    inWords(fit.document),
    warningList(fit.warnings),
    refusal,
    h(
      "p.buttons",
      h("button.primary", { type: "button", onclick: adopt }, "Adopt"),
      h("span.muted", "Nothing changes until you do."),
    ),
  );
}

/** Follow the job that `start` gives, and then show its result. */
async function follow(kind, start) {
  const [button, place] = [byId(`run-${kind}`), byId(PLACES[kind])];
  if (button.disabled) return;
  button.disabled = true;
  try {
    const job = await start();
    await finish(job, jobProgress(place, kind === "fit" ? "Fitting" : "Backtesting"));
    fill(place);
    await (kind === "fit" ? showFit(await get(`v1/jobs/${job.id}`)) : showStoredBacktest());
  } catch (problem) {
    showProblem(place, problem, () => follow(kind, start));
  }
  button.disabled = false;
}

export async function showLearning(model, adopted) {
  [stored, onAdopted] = [model, adopted];
  const [fit, backtest] = await Promise.all([latest("fit"), latest("backtest")]);
  showFit(fit);
  for (const [kind, job] of Object.entries({ fit, backtest })) {
    const body = () => ({ family: byId("family").value || undefined, ...OPTIONS[kind] });
    byId(`run-${kind}`).onclick = () =>
      follow(kind, () => write("POST", `${modelPath(stored.id)}/${kind}`, body()));
    if (["queued", "running"].includes(job?.status)) follow(kind, () => job);
  }
  await showStoredBacktest();
}
