// Plotly, loaded when a chart is first drawn, with one look for all charts.

import { Problem } from "./api.js";
import { h } from "./dom.js";

// From Okabe and Ito's palette, whose colours stay apart in every common colour blindness.
export const COLOURS = { ink: "#17232e", blue: "#0072b2", red: "#c24e00", grey: "#7b8792" };
export const SERIES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];

const CONFIG = { displayModeBar: false, responsive: true, showTips: false };
const AXIS = {
  gridcolor: "#e8ecf0",
  zeroline: false,
  automargin: true,
  exponentformat: "SI",
  ticklabelstandoff: 4,
};
let library;

export function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Problem(0, { detail: "The charts could not be loaded. Reload the page." }));
    };
    const onload = () => resolve(window.Plotly);
    document.head.append(h("script", { src: "static/plotly.min.js", onload, onerror }));
  });
  return library;
}

/** Plotly reads tags and entities in its labels, so every text of a user's goes through this. */
export function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function axis(title, more = {}) {
  return { ...AXIS, title: { text: plain(title), standoff: 8 }, ...more };
}

export function line(name, x, y, style = {}, more = {}) {
  const drawn = { color: COLOURS.blue, width: 2, ...style };
  return { name: plain(name), x, y, mode: "lines", line: drawn, ...more };
}

export function band(name, x, low, high, opacity) {
  const outline = [
    [...x, ...x.toReversed()],
    [...low, ...high.toReversed()],
  ];
  const filled = { fill: "toself", fillcolor: `rgba(0, 114, 178, ${opacity})`, hoverinfo: "skip" };
  return line(name, ...outline, { width: 0 }, filled);
}

export function points(name, x, y, marker = {}, more = {}) {
  return {
    name: plain(name),
    x,
    y,
    mode: "markers",
    marker: { color: COLOURS.ink, ...marker },
    ...more,
  };
}

/** Draw a chart at the end of `parent`. `description` stands for it in a screen reader. */
export async function plot(parent, description, traces, layout) {
  const element = h("div.plot", { role: "img", ariaLabel: description });
  parent.append(element);
  const plotly = await loadPlotly();
  if (!element.isConnected) return;
  const look = {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: COLOURS.ink },
    margin: { l: 56, r: 12, t: 10, b: 40 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    showlegend: true,
    hoverlabel: { namelength: 40 },
    // On a touch screen, a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  return plotly.newPlot(element, traces, { ...look, ...layout }, CONFIG);
}

/** Free the charts in `parent`, before it is filled anew. */
export function release(parent) {
  for (const element of parent.querySelectorAll(".js-plotly-plot")) window.Plotly.purge(element);
}
