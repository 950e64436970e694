// Prior against posterior, for whatever a family reports as an estimate.

import { componentPath, get } from "../common/api.js";
import { fill, h } from "../common/dom.js";
import { chance, moment, number, words } from "../common/format.js";
import { table, track } from "../common/parts.js";

const TITLES = {
  rates: "Rate",
  offsets: "Offset",
  transitions: "Switching rate",
  members: "Member",
  pieces: "Switching rate",
};

// A table by state or member holds objects, whatever its keys are called.
const isEstimate = ({ sd, interval }) =>
  interval !== undefined && (sd === null || typeof sd === "number");

/** Each estimate in a report as [label, estimate]. */
function* estimates(value, path = []) {
  if (value === null || typeof value !== "object") return;
  if (isEstimate(value)) {
    const [kind, ...names] = "from" in value ? [...path, `${value.from} → ${value.to}`] : path;
    yield [[TITLES[kind] ?? words(kind), names.join(", ")].filter(Boolean).join(": "), value];
  } else if (Array.isArray(value)) {
    for (const each of value) {
      yield* estimates(
        each,
        each?.start === undefined ? path : [...path, `from ${moment(each.start)}`],
      );
    }
  } else {
    for (const [key, each] of Object.entries(value)) yield* estimates(each, [...path, key]);
  }
}

/** The probabilities of states that are not logged, as [label, probability]. */
function probabilities({ unhealthy, state_probabilities: states }) {
  const inferred = Object.entries(states ?? {}).map(([state, share]) => [
    `In state ${state}`,
    share,
  ]);
  return typeof unhealthy === "number" ? [["Unhealthy", unhealthy]] : inferred;
}

function written(estimate) {
  if (!estimate?.interval) return h("span.muted", "Not known");
  const [low, high] = estimate.interval.map((end) => number(end));
  const mean = estimate.mean === null ? "No mean" : number(estimate.mean);
  return [mean, h("small", estimate.sd === 0 ? "known" : `${low} to ${high}`)];
}

function drawn(before, now) {
  const ends = [before, now].flatMap((estimate) => estimate?.interval ?? []);
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const bar = (estimate, kind) => {
    const known = estimate?.interval;
    const parts = known
      ? [[kind, ...known], estimate.mean !== null && ["point", estimate.mean]]
      : [];
    return track(low, high, parts);
  };
  return low < high && [bar(before, "plain"), bar(now, "range")];
}

export async function showLearned(card, { status, posterior }) {
  const title = h("h2", "What this component has taught the model");
  fill(card, title);
  const prior = await get(`${componentPath(status.id)}/posterior`, { at: status.installed_at });
  if (!title.isConnected) return;
  const priors = new Map([...estimates(prior), ...probabilities(prior)]);
  const { transitions, routing, pieces, ...own } = posterior;
  const learned = [...estimates(own), ...estimates({ transitions, routing, pieces })].filter(
    ([label, now]) => now.sd !== 0 || priors.get(label)?.sd !== 0,
  );
  const rows = [
    ...learned.map(([label, now]) => {
      const before = priors.get(label);
      return [label, written(before), written(now), drawn(before, now)];
    }),
    ...probabilities(posterior).map(([label, now]) => {
      const before = priors.get(label) ?? 0;
      const bars = [track(0, 1, [["plain", 0, before]]), track(0, 1, [["range", 0, now]])];
      return [label, chance(before), chance(now), bars];
    }),
  ];
  if (rows.length === 0)
    return fill(
      card,
      title,
      h("p.muted", "The model has no quantity that it learns from one component."),
    );
  const header = ["Quantity", "Prior", "Posterior", "Prior above, posterior below"];
  const about =
    "The belief at installation (prior) and after its history (posterior). A range is a 90% interval.";
  fill(card, title, h("p.muted", about), table(header, rows, [1, 2]));
}
