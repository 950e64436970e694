// Numbers, times and messages as a person would write them.

import { h } from "./dom.js";

export const MILLISECONDS_IN = { seconds: 1e3, minutes: 6e4, hours: 3.6e6, days: 8.64e7 };

// The service's own sentences are English, and one page should not mix decimal marks.
const LOCALE = "en-US";

export function number(value, digits = 3) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) return value.toExponential(digits - 1);
  const whole = size >= 10 ** (digits - 1);
  const precision = whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString(LOCALE, precision);
}

/** A forecast's probability. It is never rounded to a certainty. */
export function chance(probability) {
  if (probability < 0.001) return "under 0.1%";
  if (probability > 0.999) return "over 99.9%";
  return `${number(100 * probability, probability > 0.9 ? 3 : 2)}%`;
}

export const percent = (share) => `${number(100 * share, 2)}%`;
export const counted = (count, noun) => `${number(count, 12)} ${noun}${count === 1 ? "" : "s"}`;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

/** A duration, which is null past the horizon. */
export const span = (time, horizon) => (time === null ? `over ${number(horizon)}` : number(time));

export function dueIn(time, unit) {
  if (time === null) return "Not due";
  return time === 0 ? "Now" : `${number(time)} ${unit}`;
}

export const day = (date) => date.slice(0, 10);

/** A time on either kind of clock. An `exact` one tells an event from its neighbours. */
export function moment(time, unit = "", { exact = false } = {}) {
  if (typeof time === "number") return `${number(time, exact ? 12 : 5)} ${unit}`.trim();
  const clock = time.slice(11, exact && time.slice(16) !== ":00Z" ? -1 : 16);
  return clock === "00:00" ? day(time) : `${day(time)} ${clock} UTC`;
}

/** A message of the service, with the names that it puts in backticks as code. */
export function sentence(message) {
  return message.split("`").map((part, place) => (place % 2 ? h("code", part) : part));
}

/** A warning without the routes that a program would call, and with its dates as the page's. */
export const forPeople = (warning) =>
  warning
    .replace(/ by POST \/v1\/[\w/{}]+/g, "")
    .replace(/To overrule, POST .*?"keep"\./, "To overrule, press Keep on the reading.")
    .replace(/(?<= )\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => moment(time, "", { exact: true }));
