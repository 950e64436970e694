// The list of models.

import { h } from "../common/dom.js";
import { day, words } from "../common/format.js";
import { unfittedBadge } from "../common/label.js";
import { showList } from "../common/listing.js";
import { modelPage } from "../common/parts.js";

showList({
  path: "v1/models",
  query: { brief: true },
  header: ["Model", "Signal", "Family", "Counts", "Revision"],
  row: ({ id, has_prior: fitted, document, revision, created_at: at, created_by: by }) => [
    [h("a", { href: modelPage(id) }, id), " ", !fitted && unfittedBadge()],
    [document.label?.name, document.label?.unit].filter(Boolean).join(", "),
    words(document.family),
    document.clock.unit,
    [String(revision), h("small", `${day(at)}, by ${by}`)],
  ],
  empty: "There are none.",
});
