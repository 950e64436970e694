// The long-run cost of replacing at each level.

import { fill, h } from "../common/dom.js";
import { number, percent } from "../common/format.js";
import { columnTitle } from "../common/label.js";
import { modelPage } from "../common/parts.js";
import { COLOURS, SERIES, axis, line, plot, points } from "../common/plot.js";

const DASHES = ["solid", "dashdot", "longdash", "dot"];
const HEADROOM = 1.25;

function verdict(policy, curves) {
  const levels = curves
    .filter(([, curve]) => curve.level !== null)
    .map(([name, curve]) => `${name ? `${name} ` : ""}at ${number(curve.level, 4)}`);
  if (levels.length === 0) return "Running to failure is cheapest.";
  return `Replacing ${levels.join(" and ")} costs ${percent(policy.saving)} less than running to failure.`;
}

export async function showCosts(card, { status, model, chart, life, advice }) {
  if (!life?.mean) return fill(card);
  const title = h("h2", "Cost of each replacement level");
  const policy = advice.threshold;
  if (!policy) {
    const offer = h("a", { href: modelPage(status.model) }, "Give its costs");
    const why = "The model has no costs, so the advice rests on risk alone. ";
    return fill(card, title, h("p.muted", why, offer));
  }
  const members = Object.entries(policy.members);
  const curves = members.length ? members : [["", policy]];
  fill(card, title, h("p.muted", verdict(policy, curves)));

  const traces = curves.map(([name, { cost_curve: curve }], index) => {
    const style = { color: SERIES[index % SERIES.length], dash: DASHES[index % DASHES.length] };
    const [levels, rates] = ["level", "cost_rate"].map((key) => curve.map((point) => point[key]));
    return line(name || "Replace at the level", levels, rates, style);
  });
  const levels = traces.flatMap((trace) => trace.x);
  if (levels.length === 0) return;
  const best = curves.map(([, curve]) => curve.level).filter((level) => level !== null);
  const unplanned = policy.run_to_failure_cost_rate;
  const ends = [Math.min(...levels), Math.max(...levels)];
  traces.push(
    line("Run to failure", ends, [unplanned, unplanned], { color: COLOURS.grey, dash: "dash" }),
    points(
      "Cheapest",
      best,
      best.map(() => policy.cost_rate),
      { size: 10, symbol: "diamond" },
    ),
  );
  // Replacing nearly new parts costs without bound, which would flatten the rest of the curve.
  const range = [0, HEADROOM * Math.max(unplanned, policy.cost_rate)];
  const [{ name, threshold }] = chart.channels;
  const ofSignal = name === null && threshold !== null && model.label;
  return plot(card, "The cost rate against the replacement level", traces, {
    xaxis: axis(`Replacement level${ofSignal ? `: ${columnTitle(model, null)}` : ""}`),
    yaxis: axis(`Cost per ${advice.unit.replace(/s$/, "")}`, { range }),
  });
}
