// How the forecast has moved as the events came in.

import { componentPath, get } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { day, number } from "../common/format.js";
import { componentPage, progressBar } from "../common/parts.js";
import { COLOURS, axis, band, line, plot } from "../common/plot.js";
import { timeAxis } from "./clock.js";

export async function showMoves(card, view) {
  const { status, chart, at } = view;
  const title = h("h2", "How the forecast has moved");
  fill(card, title, progressBar("Going back through the history…"));
  const { items } = await get(`${componentPath(status.id)}/forecast-history`, { at });
  if (!title.isConnected) return;
  if (items.filter((item) => item.quantiles[0].time !== null).length < 2) return fill(card);
  fill(card, title, h("p.muted", "What today's model forecasts from the events up to each time."));

  const { place, axis: xaxis } = timeAxis(view);
  const lives = (index, some) =>
    some.map(({ age, quantiles }) =>
      quantiles[index].time === null ? null : age + quantiles[index].time,
    );
  const times = (some) => some.map((item) => place(item.age));
  const bounded = items.filter((item) => item.quantiles[2].time !== null);
  const traces = [
    band("90% interval", times(bounded), lives(0, bounded), lives(2, bounded), 0.16),
    line("Median", times(items), lives(1, items), {}, { mode: "lines+markers" }),
  ];
  if (bounded.length < items.length) {
    traces.push(line("5% quantile", times(items), lives(0, items), { dash: "dot", width: 1 }));
  }
  if (status.outcome?.kind === "failed") {
    // A chart's ages run on through an overhaul, and the status's do not.
    const life = view.past ? (await get(`${componentPath(status.id)}/chart`)).age : chart.age;
    const ends = [status.initial_age, chart.age].map(place);
    traces.push(line("Actual life", ends, [life, life], { color: COLOURS.red, dash: "dash" }));
  }
  const layout = { xaxis: xaxis(), yaxis: axis(`Age at failure (${status.unit})`) };
  const drawn = plot(card, "The forecast age at failure, against when it was made", traces, layout);
  const link = (item) =>
    h(
      "a",
      { href: componentPage(status.id, item.at) },
      typeof item.at === "string" ? day(item.at) : number(item.age),
    );
  const earlier = items.filter((item) => item.age < chart.age);
  if (earlier.length)
    card.append(h("p.buttons", h("span.muted", "See it as of:"), earlier.map(link)));
  return drawn;
}
