// A model document of any family, in words. Each describer gives rows of [subject, sentence].

import { h } from "../common/dom.js";
import { counted, number, percent } from "../common/format.js";

const MOST_LISTED = 12;

const singular = (unit) => unit.replace(/s$/, "");
const isNormal = (value) => typeof value?.sd === "number" && typeof value.mean === "number";
const isLaw = (value) => typeof value?.distribution === "string";
const meanOf = (value) => (isNormal(value) ? value.mean : value);

function listed(names) {
  const others = names.length - MOST_LISTED;
  return names.slice(0, MOST_LISTED).join(", ") + (others > 0 ? ` and ${others} more` : "");
}

/** A number, or a prior: how it differs between parts. */
export function amount(value, unit = "") {
  const size = (each) => `${number(each, 4)} ${unit}`.trim();
  return isNormal(value)
    ? `${size(value.mean)}, give or take ${number(value.sd)} between parts`
    : size(value);
}

function law({ distribution, ...numbers }) {
  const given = Object.entries(numbers).filter(([, value]) => typeof value === "number");
  const terms = given.map(([name, value]) => `${name} ${number(value)}`).join(" and ");
  return `a ${distribution.replace("_", "-")} law${terms && ` with ${terms}`}`;
}

function drift(rate, { per, unit }) {
  if (isLaw(rate)) return `The rate's size in each ${per} differs between parts, by ${law(rate)}.`;
  if (rate === 0) return "It does not move.";
  const size = isNormal(rate) ? { ...rate, mean: Math.abs(rate.mean) } : Math.abs(rate);
  return `It ${meanOf(rate) < 0 ? "falls" : "rises"} by ${amount(size, `${unit} per ${per}`.trim())}.`;
}

function drifts({ rates, environment }, scale) {
  if (rates === undefined) return [["Wear", "Its rate is not known."]];
  const byState = typeof rates === "object" && !isNormal(rates) && !isLaw(rates);
  if (!byState) return [["Wear", drift(rates, scale)]];
  const subject = (name) => (environment?.profile ? `Wear: ${name} term` : `Wear in ${name}`);
  return Object.entries(rates).map(([name, rate]) => [subject(name), drift(rate, scale)]);
}

/** An inverse gamma has the mean scale / (shape - 1). */
function wander(variance, { per, unit }) {
  if (variance === undefined) return "How far it wanders is not known.";
  const mean = typeof variance === "number" ? variance : variance.scale / (variance.shape - 1);
  return `It wanders by about ${amount(Number(Math.sqrt(mean).toPrecision(2)), unit)} in one ${per}, and ten times that in 100.`;
}

function levels({ initial, threshold }, unit) {
  const start =
    initial === undefined
      ? "A part starts at its first reading"
      : `A new part starts at ${amount(initial, unit)}`;
  return `${start}. ${threshold === undefined ? "No threshold is set." : `It fails at ${amount(threshold, unit)}.`}`;
}

/** A rate of switching is a number, or a gamma prior with the mean shape * scale. */
function markovStays({ states, transitions }, unit) {
  return states.map((state) => {
    const rates = transitions.filter(({ from }) => from === state).map(({ rate }) => rate);
    const total = rates.reduce(
      (sum, rate) => sum + (typeof rate === "number" ? rate : rate.shape * rate.scale),
      0,
    );
    return total > 0
      ? `${state} lasts about ${number(1 / total)} ${unit}`
      : `${state} is never left`;
  });
}

function environmentRows({ environment, inferred_states: inferred, clock: { unit } }) {
  if (!environment) return [];
  const { kind, states, pieces, profile, holding = {}, repeat } = environment;
  const text = {
    markov: () => `They switch at random: ${listed(markovStays(environment, unit))}.`,
    semi_markov: () =>
      `Stays have typical lengths: ${listed(Object.entries(holding).map(([state, each]) => `${state} by ${law(each)}`))}.`,
    schedule: () =>
      profile
        ? `The load follows a known profile of ${counted(profile.length, "point")}.`
        : `A known schedule${repeat ? ", repeated" : ""}: ${listed(pieces.map(({ state, duration }) => `${state} for ${number(duration)} ${unit}`))}.`,
    time_varying: () =>
      `${listed(states)} switch at random, at rates that change over ${counted(pieces.length, "period")}.`,
  }[kind]();
  return [["States", inferred ? `${text} They are inferred from the readings.` : text]];
}

function effect(name, { kind, factors, coefficient, reference }) {
  if (kind === "labels") {
    const each = Object.entries(factors).map(
      ([label, factor]) => `${number(meanOf(factor))} for ${label}`,
    );
    return [`Effect of ${name}`, `The rate is multiplied by ${listed(each)}.`];
  }
  const way = meanOf(coefficient) < 0 ? "slower" : "faster";
  const form = `${kind}, with the coefficient ${number(meanOf(coefficient))}`;
  return [
    `Effect of ${name}`,
    `It wears ${way} as this rises (${form}). The rates above hold at ${number(reference)}.`,
  ];
}

function shape({ transform, time_scale: time }) {
  const scales = [
    transform &&
      (transform.power === 0
        ? "the signal's logarithm"
        : `the signal to the power ${number(transform.power)}`),
    time &&
      (time.kind === "power"
        ? `age to the power ${number(time.exponent)}`
        : `an exponential of age, at ${number(time.exponent)}`),
  ].filter(Boolean);
  return (
    scales.length > 0 &&
    `The path is curved. The figures below are on the scale of ${scales.join(", and of ")}.`
  );
}

function diffusion(document, plainScale) {
  const { signal, severity, offsets = {}, effects = {}, measurement_noise: noise } = document;
  const scale = {
    unit: document.transform ? "" : plainScale.unit,
    per: document.time_scale ? "unit of scaled time" : plainScale.per,
  };
  const severe =
    severity &&
    `Each state has a severity (${listed(Object.entries(severity.levels).map(([state, level]) => `${state} ${number(level)}`))}). Each unit of it adds ${amount(severity.slope, scale.unit)} to the rate.`;
  return [
    ["Signal", levels(signal, plainScale.unit)],
    ["Shape", shape(document)],
    ...(severe ? [["Wear", severe]] : drifts(document, scale)),
    ...Object.entries(offsets).map(([state, offset]) => [
      `While in ${state}`,
      `The signal is shifted by ${amount(offset, scale.unit)}.`,
    ]),
    ["Scatter", wander(document.variance, scale)],
    [
      "Noise",
      noise &&
        (noise.sd === undefined
          ? `A reading's error has the variance of ${number(noise.variance_ratio)} times one ${scale.per}'s wandering.`
          : `A reading is off by about ${amount(noise.sd, scale.unit)}.`),
    ],
    ...Object.entries(effects).map((each) => effect(...each)),
    ...environmentRows(document),
  ];
}

const wear = (document, scale) => [
  ["Signal", levels(document.signal, scale.unit)],
  ...drifts(document, scale),
  ...environmentRows(document),
];

function hiddenState(document, { unit }) {
  const {
    channels,
    onset_rate: onset,
    failure_rate: failure,
    healthy,
    unhealthy,
    sudden,
    autoregression,
  } = document;
  if (!healthy) return [["Channels", listed(channels)]];
  const time = (rate) => `${number(1 / rate)} ${document.clock.unit}`;
  const typical = ({ mean, covariance }, place) =>
    `${amount(mean[place], unit)}, give or take ${number(Math.sqrt(covariance[place][place]))}`;
  return [
    ["Onset", `A healthy part turns unhealthy, unseen, after ${time(onset)} on average.`],
    ["Failure", `An unhealthy part then lasts ${time(failure)} on average.`],
    [
      "Sudden failure",
      sudden &&
        `It may also fail at any time: ${percent(1 - Math.exp(-1))} would by ${number(sudden.scale)} ${document.clock.unit} (Weibull, shape ${number(sudden.shape)}).`,
    ],
    [
      "Memory",
      autoregression &&
        `A reading depends on the ${counted(autoregression.coefficients.length, "reading")} before. The figures below are of what is left.`,
    ],
    ...channels.map((name, place) => [
      name,
      `Healthy: ${typical(healthy, place)}. Unhealthy: ${typical(unhealthy, place)}.`,
    ]),
  ];
}

function coupled({ members, effects = [], interaction }, scale) {
  const cause =
    interaction === "continuous" ? "unit of its signal" : "of its levels that is passed";
  return [
    ...Object.entries(members).map(([name, { signal, rate, variance }]) => [
      name,
      [
        levels(signal, scale.unit),
        rate === undefined ? "Its rate is not known." : drift(rate, scale),
        wander(variance, scale),
      ].join(" "),
    ]),
    ...effects.map(({ from, to, size }) => [
      `${from} on ${to}`,
      `Each ${cause} adds ${number(size)} to the rate of ${to}.`,
    ]),
  ];
}

function learned({ signal, channels = [], conditions = [], states = [], fitted, clock }, { unit }) {
  const ends =
    signal?.threshold === undefined
      ? "Only recorded failures count."
      : `A part fails at ${amount(signal.threshold, unit)}.`;
  return [
    [
      "Basis",
      fitted &&
        `It learned from ${counted(fitted.failures, "failure")}, with a typical life of ${number(fitted.typical_life)} ${clock.unit}.`,
    ],
    ["Failure", ends],
    [
      "Readings",
      fitted &&
        !fitted.signal &&
        "They do not move the forecast, which rests on age and attributes.",
    ],
    ["Sensors", listed(channels)],
    ["Conditions", listed([...conditions, ...states])],
    ["Attributes", fitted && listed([...new Set(fitted.attributes.map(({ name }) => name))])],
  ];
}

const FAMILIES = {
  diffusion: [
    diffusion,
    "The signal drifts towards a threshold, and each part learns its own rate.",
  ],
  wear: [wear, "A part wears at a known rate in each state."],
  hidden_state: [hiddenState, "The readings hint at whether a part has turned unhealthy."],
  coupled: [coupled, "Its members wear one another, and the first to fail ends the system."],
  learned: [learned, "The life left is learned from past units, with no assumed curve."],
};

export const wordsTable = (rows) =>
  h(
    "table.words",
    h(
      "tbody",
      rows.map(([subject, ...cells]) =>
        h(
          "tr",
          h("th", { scope: "row" }, subject),
          cells.map((cell) => h("td", cell)),
        ),
      ),
    ),
  );

export function inWords(document) {
  const [describe, gist] = FAMILIES[document.family] ?? [() => [], ""];
  const scale = { per: singular(document.clock.unit), unit: document.label?.unit ?? "" };
  return [h("p.muted", gist), wordsTable(describe(document, scale).filter(([, text]) => text))];
}
