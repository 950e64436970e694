// The fleet's paths, and its lives beside the model's law.

import { fill, h } from "../common/dom.js";
import { field } from "../common/form.js";
import { counted, number, sentence, span } from "../common/format.js";
import { columnTitle } from "../common/label.js";
import { componentPage, figures } from "../common/parts.js";
import { COLOURS, axis, line, plain, plot, points, release } from "../common/plot.js";

const ENDINGS = {
  removed: ["Removed", COLOURS.grey, "square-open"],
  failed: ["Failed", COLOURS.red, "x"],
  running: ["In service", COLOURS.blue, "circle"],
};
// More paths than this are drawn fainter, so that where they crowd shows.
const FEW = 30;

function pathTraces(paths) {
  const opacity = paths.length > FEW ? 0.45 : 0.8;
  return Object.entries(ENDINGS).flatMap(([ending, [name, color, symbol]]) => {
    const some = paths.filter((path) => path.ending === ending);
    const joined = (read) => some.flatMap((path) => [...read(path), null]);
    const ids = joined(({ ages, component }) => ages.map(() => component));
    const named = (all) => ({
      customdata: all,
      text: all.map((id) => id && plain(id)),
      hoverinfo: "text+x+y",
      legendgroup: ending,
    });
    const [x, y] = ["ages", "values"].map((key) => some.map((path) => path[key].at(-1)));
    return [
      line(
        name,
        joined((path) => path.ages),
        joined((path) => path.values),
        { color, width: 1 },
        { ...named(ids), opacity, showlegend: false },
      ),
      points(name, x, y, { color, symbol, size: 6 }, named(some.map((path) => path.component))),
    ];
  });
}

/** `choose` is called with another channel to show. */
export async function showPaths(card, chart, document, choose) {
  const hasSignal = chart.channels[0] === null;
  const titleOf = (channel) =>
    columnTitle(document, channel, hasSignal || document.conditions?.includes(channel));
  const options = chart.channels.map((channel) => [channel ?? "", titleOf(channel)]);
  const onchange = ({ target }) => choose(target.value);
  const paths = chart.paths.filter((path) => path.ages.length > 0);
  const about = "Readings that were set aside are left out. Choose a path to open its component.";
  release(card);
  fill(
    card,
    h("h2", "Every unit's path"),
    h("p.muted", paths.length ? about : "No component has a reading of this."),
    options.length > 1 &&
      field("channel", "Channel", { options, value: chart.channel ?? "", onchange }),
  );
  if (paths.length === 0) return;
  const traces = pathTraces(paths);
  if (chart.threshold !== null) {
    const ends = [0, Math.max(...paths.map((path) => path.ages.at(-1)))];
    traces.push(
      line("Failure threshold", ends, [chart.threshold, chart.threshold], {
        color: COLOURS.ink,
        dash: "dash",
        width: 1.5,
      }),
    );
  }
  const layout = {
    xaxis: axis(`Age (${chart.unit})`),
    yaxis: axis(titleOf(chart.channel)),
    hovermode: "closest",
  };
  const drawn = await plot(card, "The readings of each unit against its age", traces, layout);
  drawn?.on(
    "plotly_click",
    ({ points: [{ customdata: id }] }) => id && location.assign(componentPage(id)),
  );
}

function lifeTraces({ observed, paths, new_part: law }) {
  const last = Math.max(0, ...paths.map((path) => path.age));
  const shareAt = (age) => observed.findLast(({ time }) => time <= age)?.probability ?? 0;
  const ages = [0, ...observed.map(({ time }) => time), last];
  const cut = paths.filter(({ ending }) => ending !== "failed").map(({ age }) => age);
  const cdf = (key) => law.cdf.map((point) => point[key]);
  return [
    paths.length > 0 &&
      line("Fleet (Kaplan-Meier)", ages, ages.map(shareAt), { color: COLOURS.ink, shape: "hv" }),
    points("Had not failed", cut, cut.map(shareAt), {
      symbol: "line-ns-open",
      size: 9,
      color: COLOURS.grey,
    }),
    law && line("Model, for a new part", cdf("time"), cdf("probability"), { dash: "dash" }),
  ].filter(Boolean);
}

function lifeFigures({ observed, new_part: law, unit }) {
  const seen = observed.find(({ probability }) => probability >= 0.5 - 1e-9);
  const at = (p) => span(law.quantiles.find((each) => each.p === p).time, law.horizon);
  return figures([
    ["Fleet's median life", seen ? `${number(seen.time)} ${unit}` : "Not reached"],
    law && ["Model's median life", `${at(0.5)} ${unit}`],
    law && ["Its 90% interval", `${at(0.05)} to ${at(0.95)}`],
  ]);
}

export function showLives(card, chart) {
  const count = (ending) => chart.paths.filter((path) => path.ending === ending).length;
  const notes = [
    `${counted(count("failed"), "failure")}, ${number(count("removed"))} removed and ${number(count("running"))} in service.`,
    count("removed") > 0 &&
      " If parts were removed for their wear, the fleet's curve understates the risk.",
    chart.reason && [" There is no law for a new part. ", sentence(chart.reason)],
  ];
  release(card);
  fill(card, h("h2", "How long a part lasts"), h("p.muted", notes));
  if (chart.paths.length === 0 && !chart.new_part) return;
  const drawn = plot(
    card,
    "The share failed by each age, in the fleet and by the model",
    lifeTraces(chart),
    {
      xaxis: axis(`Age (${chart.unit})`, { rangemode: "nonnegative" }),
      yaxis: axis("Share failed", { range: [-0.03, 1.04], tickformat: ".0%", hoverformat: ".1%" }),
    },
  );
  card.append(lifeFigures(chart));
  return drawn;
}
