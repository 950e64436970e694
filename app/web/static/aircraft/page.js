// The list of aircraft.

import { h } from "../common/dom.js";
import { day, number } from "../common/format.js";
import { showList } from "../common/listing.js";
import { assetPage } from "../common/parts.js";

const lines = (byMeter, digits) =>
  Object.entries(byMeter).map(([name, value]) => h("div", `${number(value, digits)} ${name}`));
const latest = (dates) => Object.values(dates).sort().at(-1);

showList({
  path: "v1/assets",
  header: ["Aircraft", "Meters", "Last read", "Use in a day", "Next check"],
  row: (asset) => [
    h("a", { href: assetPage(asset.id) }, asset.id),
    lines(asset.meters, 6),
    day(latest(asset.meters_read_at) ?? "Never"),
    lines(asset.utilisation),
    asset.next_check ? day(asset.next_check) : "None planned",
  ],
  empty: "There are none. An aircraft appears when a component is registered on it.",
});
