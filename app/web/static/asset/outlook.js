// What is on board, sorted by the check that its work belongs in, and the risk until then.

import { h } from "../common/dom.js";
import { chance, day, dueIn, moment, number, sentence } from "../common/format.js";
import { unfittedBadge } from "../common/label.js";
import { badge, componentPage, figures, modelPage, stackingTable } from "../common/parts.js";

export const when = (time) => (typeof time === "number" ? number(time, 12) : day(time));

export function outlook({
  until,
  risk,
  due,
  components,
  next_check: next,
  following_check: following,
}) {
  const [low, high] = [risk.low, risk.high].map((bound) => (bound === 1 ? "100%" : chance(bound)));
  return [
    figures([
      [
        "Next check",
        next ? day(next) : "None planned",
        until === next && following && `and then ${day(following)}`,
      ],
      [`Due by ${when(until)}`, `${due.length} of ${components.length} parts`],
      [
        "Risk that any fails by then",
        low === high ? low : `${low} to ${high}`,
        "if none is replaced sooner",
      ],
    ]),
    h(
      "p.muted",
      "Parts on one aircraft may fail together, so the risk is given as bounds that hold however they depend on each other.",
    ),
  ];
}

function row(part) {
  const { id, model, position, due, due_date: date, unit, warnings } = part;
  const marks = [
    part.overdue && "Overdue",
    part.stale && "Stale",
    warnings.length > 0 && "Warning",
  ].filter(Boolean);
  const forecast = part.action !== "unknown" || due !== null;
  return [
    [
      h("a", { href: componentPage(id) }, h("b", id)),
      h("small", position && `${position} · `, h("a", { href: modelPage(model) }, model)),
    ],
    [
      badge(part.action),
      marks.map((mark) => [" ", h("span.tag", mark)]),
      !part.has_prior && [" ", unfittedBadge()],
      h("small", sentence(part.reason)),
    ],
    date
      ? [day(date), due !== null && h("small", due ? `in ${dueIn(due, unit)}` : "now")]
      : forecast && [dueIn(due, unit), due > 0 && h("small", `after ${moment(part.at, unit)}`)],
    part.risk === null ? "Not known" : chance(part.risk),
  ];
}

export function partGroups(asset) {
  const [until, following] = [
    when(asset.until),
    asset.following_check && day(asset.following_check),
  ];
  const groups = {
    due: [`Due by ${until}`, "These cannot wait until then."],
    due_by_following: [
      `Due before the check of ${following}`,
      `Their work belongs on ${until}, or in between.`,
    ],
    unknown: ["Cannot be placed", "These have no forecast, or none on this clock."],
    can_wait: ["Can wait", `These are not due until after ${following || until}.`],
  };
  const cards = Object.entries(groups).map(([name, [title, about]]) => {
    const ids = new Set(asset[name]);
    const rows = asset.components.filter(({ id }) => ids.has(id)).map(row);
    const table = stackingTable(["Component", "Advice", "Due", `Risk by ${until}`], rows, [2, 3]);
    return (
      rows.length > 0 && h("section.card", { id: name }, h("h2", title), h("p.muted", about), table)
    );
  });
  return asset.components.length ? cards : h("p.card.muted", "Nothing is on board.");
}
