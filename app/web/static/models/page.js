// The list of models.

import { h } from "../common/dom.js";
import { day, words } from "../common/format.js";
import { showList } from "../common/listing.js";
import { fleetPage } from "../common/parts.js";

showList({
  path: "v1/models",
  query: { brief: true },
  header: ["Model", "Family", "Counts", "Revision"],
  row: ({ id, has_prior: fitted, document, revision, created_at: at, created_by: by }) => [
    [h("a", { href: fleetPage({ model: id }) }, id), " ", !fitted && h("span.badge.plan", "Not fitted")],
    words(document.family),
    document.clock.unit,
    [String(revision), h("small", `${day(at)}, by ${by}`)],
  ],
  empty: "There are none.",
});
