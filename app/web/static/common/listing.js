// A page that is one list of the API, fetched a page at a time.

import { get } from "./api.js";
import { byId, fill, h } from "./dom.js";
import { markCurrentPage, showProblem, stackingTable } from "./parts.js";

/** Fill `#list` with a `row` for each item, or say `empty`. */
export function showList({ path, query, header, row, empty }) {
  const rows = [];
  async function load(cursor) {
    try {
      const { items, next } = await get(path, { ...query, cursor });
      rows.push(...items.map(row));
      const more = next && h("p.more", h("button", "Show more"));
      more?.firstChild.addEventListener("click", () => load(next), { once: true });
      fill(
        byId("list"),
        rows.length ? stackingTable(header, rows) : h("p.more.muted", empty),
        more,
      );
      fill(byId("problem"));
    } catch (problem) {
      showProblem(byId("problem"), problem, () => load(cursor));
    }
  }
  markCurrentPage();
  return load();
}
