// The top of the page: what the component is, and what to do about it.

import { byId, fill, h } from "../common/dom.js";
import { chance, day, dueIn, moment, number, percent, sentence, span } from "../common/format.js";
import { unfittedBadge } from "../common/label.js";
import { assetPage, badge, componentPage, figures, fleetPage, modelPage } from "../common/parts.js";

export function showIdentity(status) {
  const { asset, position, model, unit, initial_age: used } = status;
  const attributes = Object.entries(status.attributes).map(
    ([name, value]) => `${name}: ${typeof value === "number" ? number(value, 6) : value}`,
  );
  const on = status.action === "ended" ? "Was on " : "On ";
  fill(
    byId("about"),
    asset !== null && [
      on,
      h("a", { href: assetPage(asset) }, asset),
      position && `, ${position}`,
      " · ",
    ],
    ["Model ", h("a", { href: modelPage(model) }, model)],
    ` (${status.family.replaceAll("_", " ")}, revision ${status.model_revision})`,
    !status.has_prior && [" ", unfittedBadge()],
    ` · Installed: ${moment(status.installed_at, unit)}`,
    used > 0 && `, with ${number(used)} ${unit} on it`,
    status.tags.map((tag) => h("a.tag", { href: fleetPage({ tag }) }, tag)),
    attributes.length > 0 && [h("br"), attributes.join(" · ")],
  );
}

function lifeFigures(life, { risk_limit: limit }) {
  const { unit, horizon } = life;
  const within = (time) => `${span(time, horizon)} ${unit}`;
  const at = (p) => life.quantiles.find((quantile) => quantile.p === p);
  const dated = ({ date }) => date && day(date);
  const [low, high] = [0.05, 0.95].map((p) => span(at(p).time, horizon));
  const interval = low === high ? low : `${low} to ${high}`;
  return [
    [
      `${percent(limit.probability)} risk in`,
      within(limit.time),
      limit.resolved ? dated(limit) : "or later",
    ],
    ["Median life left", within(at(0.5).time), dated(at(0.5))],
    ["90% interval", interval, unit],
  ];
}

function limitFigure({ name, limit, used, date }) {
  const left = used < limit ? `${number(limit - used)} left` : "Reached";
  return [`Limit of ${number(limit)} ${name}`, left, date && day(date)];
}

function silenceFigure({ since_reading: since, crossed_unseen: crossed }, unit) {
  const unseen = crossed >= 0.001 && `${chance(crossed)} that it has crossed unseen`;
  return since > 0 && ["Not read for", `${number(since)} ${unit}`, unseen];
}

function overdueNote({ due_date: date, overdue_by: by, unit }) {
  const why =
    by === null
      ? date && Date.parse(date) < Date.now() && `It was due on ${day(date)}.`
      : `Its aircraft has run ${number(by)} ${unit} past the time that it was due.`;
  return why && h("p.note.error", h("b", "Overdue. "), why);
}

/** A chart's ages run on through an overhaul, and a component's age starts again. */
const ageThen = ({ age, maintenance }) =>
  age - (maintenance.findLast(({ kind }) => kind === "overhaul")?.age ?? 0);

/** `life` and `advice` are absent where there is no forecast, and `chart` where there is none. */
export function showAdvice({ status, chart, life, advice, past }) {
  const refused = past && { action: "unknown", reason: `There is no forecast. ${chart.reason}` };
  const standing = advice ?? (refused || status);
  const { action, reason, due = null, due_date: date, limits = [] } = standing;
  const when = moment((chart ?? status).at, status.unit);
  byId("as-of").hidden = !past;
  fill(
    byId("as-of"),
    h("b", `This is the past: the forecast as of ${when}. `),
    h("a", { href: componentPage(status.id) }, "Back to the latest"),
  );
  byId("advice").dataset.action = action;
  const dueFigure =
    due === null && date
      ? ["Replace by", day(date)]
      : ["Replace within", dueIn(due, status.unit), date && day(date)];
  fill(
    byId("advice"),
    h("p.verdict", badge(action), h("span", sentence(reason))),
    !past && overdueNote(status),
    figures([
      (life?.mean || due || (date && due === null)) && dueFigure,
      ...(life?.mean ? lifeFigures(life, advice) : []),
      ...(action === "ended" ? [] : limits.map(limitFigure)),
      silenceFigure(standing, status.unit),
      chart && ["Age", `${number(ageThen(chart))} ${chart.unit}`, `as of ${when}`],
    ]),
  );
}
