// The distribution of the residual life.

import { fill, h } from "../common/dom.js";
import { chance, number } from "../common/format.js";
import { table } from "../common/parts.js";
import { COLOURS, axis, line, plot, points } from "../common/plot.js";

export function cdfLine(name, life, style, more) {
  const [times, probabilities] = ["time", "probability"].map((key) =>
    life.cdf.map((point) => point[key]),
  );
  return line(name, times, probabilities, style, more);
}

export function cdfAxes(unit) {
  return {
    xaxis: axis(`Further ${unit}`, { rangemode: "nonnegative" }),
    yaxis: axis("Probability of failure", {
      range: [0, 1.04],
      tickformat: ".0%",
      hoverformat: ".1%",
    }),
  };
}

function comingReplacements({ replacements, unit }) {
  const rows = replacements.map(({ member, probability, time, interval }) => [
    `${member} (${chance(probability)})`,
    number(time),
    `${number(interval[0])} to ${number(interval[1])}`,
  ]);
  const header = ["Likeliest member", `Mean, in ${unit}`, "Interval"];
  return rows.length
    ? [h("details", h("summary", "Coming replacements"), table(header, rows, [1, 2]))]
    : [];
}

export async function showLife(card, { life }) {
  if (!life?.mean) return fill(card);
  const modes = Object.entries(life.modes).map(([mode, share]) => `${mode} ${chance(share)}`);
  const outlives = life.beyond_horizon >= 0.001;
  fill(
    card,
    h("h2", "Risk of failure"),
    h(
      "p.muted",
      `The mean life left is ${outlives ? "at least " : ""}${number(life.mean)} ${life.unit}.`,
      outlives &&
        ` The chance of outliving the horizon of ${number(life.horizon)} is ${chance(life.beyond_horizon)}.`,
      modes.length > 1 && ` What fails it: ${modes.join(", ")}.`,
    ),
  );
  const known = life.quantiles.filter((quantile) => quantile.time !== null);
  const [times, shares] = ["time", "p"].map((key) => known.map((quantile) => quantile[key]));
  const labels = {
    mode: "markers+text",
    text: times.map((time) => number(time)),
    textposition: "top left",
  };
  const traces = [
    cdfLine("Failed by then", life, {}, { fill: "tozeroy", fillcolor: "rgba(0, 114, 178, 0.08)" }),
    points(
      "Quantiles",
      times,
      shares,
      { size: 7, color: COLOURS.blue },
      { ...labels, cliponaxis: false },
    ),
  ];
  const layout = { ...cdfAxes(life.unit), showlegend: false };
  const drawn = plot(
    card,
    "The probability of failure within each further duration",
    traces,
    layout,
  );
  card.append(...comingReplacements(life));
  return drawn;
}
