// The readings over the environment's states, and the forecast fan up to the threshold.

import { fill, h } from "../common/dom.js";
import { counted } from "../common/format.js";
import { columnTitle } from "../common/label.js";
import { COLOURS, axis, band, line, plot, points } from "../common/plot.js";
import { timeAxis } from "./clock.js";
import { believed, readingMarks, workMarks } from "./marks.js";

const TINTS = ["#f1f3f5", "#fcebc4", "#f3dcea", "#d3efe4", "#f8f5c4", "#fadccb", "#e0e0f5"];
const PATTERNS = ["", "/", ".", "\\", "x", "-", "|", "+"];
const CHANNELS_AT_FIRST = 6;
const MOST_MARKERS = 120;

/** One filled trace for each state, on an axis of its own that spans the chart's height. */
function stateBands(chart, place) {
  return chart.states.flatMap((state, index) => {
    const stays = chart.stays.filter((stay) => stay.state === state);
    if (stays.length === 0) return [];
    const x = stays.flatMap(({ start, end }) => [...[start, start, end, end].map(place), null]);
    const y = stays.flatMap(() => [0, 1, 1, 0, null]);
    const fillcolor = TINTS[index % TINTS.length];
    const shape = PATTERNS[index % PATTERNS.length];
    const fillpattern = { shape, bgcolor: fillcolor, fgcolor: "#9aa3ab", size: 9, solidity: 0.08 };
    const filled = { fill: "toself", fillcolor, fillpattern, yaxis: "y2", hoverinfo: "skip" };
    return [line(state, x, y, { width: 0 }, { ...filled, legendrank: 2000 })];
  });
}

function fanTraces(fan, threshold, place) {
  const x = fan.ages.map(place);
  const [lowest, low, median, high, highest] = fan.bands.map((each) => each.values);
  // The median ends where it meets the threshold.
  const course = median.slice(0, median.indexOf(threshold) + 1 || undefined);
  if (lowest.every((value, index) => value === highest[index])) {
    return [line("Forecast", x, course, { dash: "dash" })];
  }
  return [
    band("90% band", x, lowest, highest, 0.16),
    band("50% band", x, low, high, 0.28),
    line("Median", x, course, { dash: "dash" }),
  ];
}

function levelLines(x, levels) {
  return levels
    .filter(([, level]) => (level ?? null) !== null)
    .map(([name, level, style]) => line(name, x, [level, level], style));
}

function draw(parent, view, panel) {
  const { title, name, fan, threshold, level, replacements = [] } = panel;
  const { ages, values } = believed(panel);
  const scale = [...values, threshold].filter((value) => typeof value === "number");
  const { place, axis: xaxis } = timeAxis(view);
  const whole = [view.status.initial_age, fan?.ages.at(-1) ?? view.chart.age].map(place);
  const mode = ages.length > MOST_MARKERS ? "lines" : "lines+markers";
  const course = { color: COLOURS.ink, width: 1.5 };
  const renewed = { symbol: "triangle-up", size: 11, color: COLOURS.blue };
  const traces = [
    ...stateBands(view.chart, place),
    line(name, ages.map(place), values, course, { mode, marker: { size: 4 } }),
    ...readingMarks(panel, { ages, values }, scale, place, view.chart.unit),
    ...workMarks(view.chart, place),
    ...(fan ? fanTraces(fan, threshold, place) : []),
    ...levelLines(whole, [
      ["Failure threshold", threshold, { color: COLOURS.red }],
      ["Replacement level", level, { color: COLOURS.red, dash: "dot", width: 1.5 }],
    ]),
    points(
      "Renewed",
      replacements.map(place),
      replacements.map(() => 0.03),
      renewed,
      { yaxis: "y2", hoverinfo: "x+name" },
    ),
  ];
  return plot(parent, `${title} over time`, traces, {
    showlegend: traces.filter((trace) => trace.x.length > 0).length > 1,
    xaxis: xaxis({ showgrid: false, ...(whole[0] !== whole[1] && { range: whole }) }),
    yaxis: axis(title, { overlaying: "y2", tickmode: "auto" }),
    yaxis2: { range: [0, 1], visible: false, fixedrange: true },
  });
}

/** The panel to draw large, if any, and the others. */
function panels({ chart, advice, posterior, model }) {
  const hasSignal = chart.channels[0].name === null;
  const policy = advice?.threshold;
  const signals = chart.channels.map((channel, index) => ({
    ...channel,
    title: channel.condition
      ? `${channel.name} (condition)`
      : columnTitle(model, channel.name, hasSignal),
    name: "Readings",
    channel: channel.name ?? "value", // as a report's drivers name it
    fan: chart.fans.find((fan) => fan.channel_index === index),
    level: channel.threshold === null ? null : (policy?.members[channel.name] ?? policy)?.level,
  }));
  const [title, history, key] = posterior.trajectory
    ? ["Health index", posterior.trajectory, "health_index"]
    : ["Probability of being unhealthy", posterior.course, "unhealthy"];
  const watched = hasSignal && chart.channels[0].threshold !== null;
  const health = history?.length > 0 && {
    title,
    name: "After each reading",
    ages: history.map((point) => point.age),
    values: history.map((point) => point[key]),
    fan: chart.fans.find((fan) => fan.channel_index === null),
    level: watched ? null : policy?.level,
  };
  const ranked = byContribution(signals, posterior.drivers ?? []);
  if (!watched) return health || signals.length > 1 ? [health, ranked] : [signals[0], []];
  return [signals[0], [health, ...ranked.filter((each) => each !== signals[0])].filter(Boolean)];
}

/** Of many channels only the first few are drawn at once, so those that show wear lead. */
function byContribution(signals, drivers) {
  const rank = (signal) => {
    const place = drivers.findIndex(({ channel }) => channel === signal.channel);
    return place < 0 ? drivers.length : place;
  };
  return signals.toSorted((one, other) => rank(one) - rank(other));
}

export async function showSignal(card, view) {
  const { chart } = view;
  const [main, signals] = panels(view);
  const thinned = chart.channels.some((channel) => channel.readings > channel.ages.length);
  const readings = Math.max(...chart.channels.map((channel) => channel.readings));
  const notes = [
    readings ? `${counted(readings, "reading")}.` : "No readings.",
    thinned && "The highest and lowest of each run of them are drawn.",
    chart.channels.some((channel) => channel.set_aside.length > 0) &&
      "A reading that is set aside does not move the forecast. A triangle is one that lies off the scale.",
    chart.stays.length > 0 && "The background shows the state that the component worked in.",
    chart.stays_merged && "Short stays are merged.",
    main?.fan?.channel_index === null &&
      "The forecast holds if it survives with no further reading.",
  ];
  fill(card, h("h2", "Signal and forecast"), h("p.muted", notes.filter(Boolean).join(" ")));
  const first = main && draw(card, view, main);
  if (signals.length === 0) return first;
  const grid = card.appendChild(h("div.grid"));
  const drawAll = (some) => {
    const cells = some.map((panel) => grid.appendChild(h("div", h("h3", panel.title))));
    return Promise.all(some.map((panel, index) => draw(cells[index], view, panel)));
  };
  const others = signals.slice(CHANNELS_AT_FIRST);
  if (others.length) {
    const more = card.appendChild(h("button", `Show ${counted(others.length, "more channel")}`));
    more.onclick = () => {
      more.remove();
      drawAll(others);
    };
  }
  return Promise.all([first, drawAll(signals.slice(0, CHANNELS_AT_FIRST))]);
}
