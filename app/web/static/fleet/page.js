// The fleet page: loading, paging, and keeping fresh.

import { download, get, getAll } from "../common/api.js";
import { byId, fill, turns } from "../common/dom.js";
import { number } from "../common/format.js";
import { markCurrentPage, showProblem } from "../common/parts.js";
import { loadChanges, watchChanges } from "./changes.js";
import { markOrder, showColumns } from "./columns.js";
import { showDemand } from "./demand.js";
import {
  filters,
  isFiltered,
  offerModels,
  period,
  sort,
  sortBy,
  suggestFrom,
  view,
  watchFilters,
} from "./filters.js";
import { MOST_PRINTED, headPrint } from "./print.js";
import { showRows } from "./rows.js";

const PAGE_SIZE = 50;
const PERIODS = 8;
const REFRESH_SECONDS = { stale: 2, list: 10, demand: 30 };

const newTurn = turns();
let cursors = []; // of the pages after the first, up to the one shown
let next = null;
let timer;
let knowsModels = false;

const listQuery = () => ({ ...filters(), sort: sort() });
const demandQuery = () => ({ ...filters(), period: period(), periods: PERIODS });

function showList(page, skipped) {
  showRows(byId("rows"), page.items);
  markOrder(sort());
  byId("simulated").hidden = !page.items.some((item) => item.tags.includes("simulated"));
  byId("undated").hidden = !filters().due_before;
  headPrint({ skipped, shown: page.items.length, more: page.next !== null });
}

async function loadList(isLatest) {
  const page = await get("v1/fleet", { ...listQuery(), limit: PAGE_SIZE, cursor: cursors.at(-1) });
  if (!isLatest()) return null;
  next = page.next;
  showList(page, cursors.length * PAGE_SIZE);
  suggestFrom(page.items);
  offerModels(page.items.map((item) => item.model));
  // Not `disabled`, which would drop the keyboard's focus.
  byId("previous").ariaDisabled = cursors.length === 0;
  byId("next").ariaDisabled = next === null;
  const count = countOf(page.items.length);
  if (byId("count").textContent !== count) fill(byId("count"), count);
  return page.items.some((item) => item.stale) ? REFRESH_SECONDS.stale : REFRESH_SECONDS.list;
}

function countOf(shown) {
  const skipped = cursors.length * PAGE_SIZE;
  if (shown) {
    const total = next ? "" : ` of ${number(skipped + shown)}`;
    return `${number(skipped + 1)} to ${number(skipped + shown)}${total}`;
  }
  if (skipped) return "There are no more components.";
  return isFiltered()
    ? "No component matches."
    : "No component is in service. Tick Ended, or import a file.";
}

async function loadDemand(isLatest) {
  const demand = await get("v1/fleet/demand", demandQuery());
  if (!isLatest()) return null;
  showDemand(byId("demand-tables"), demand.items);
  headPrint();
  return demand.items.some((item) => item.stale) ? REFRESH_SECONDS.list : REFRESH_SECONDS.demand;
}

async function refresh() {
  const isLatest = newTurn();
  clearTimeout(timer);
  let seconds = REFRESH_SECONDS.list;
  try {
    if (!knowsModels) {
      const models = await getAll("v1/models", { brief: true });
      if (models.length === 0) return location.replace("start");
      offerModels(models.map((model) => model.id));
      knowsModels = true;
    }
    const load = view() === "demand" ? loadDemand : loadList;
    [seconds] = await Promise.all([load(isLatest), loadChanges()]);
    if (!isLatest()) return;
    byId("demand").hidden = view() !== "demand";
    byId("list").hidden = byId("order").hidden = view() === "demand";
    fill(byId("problem"));
    fill(byId("updated"), `Updated ${new Date().toLocaleTimeString()}.`);
  } catch (problem) {
    if (!isLatest()) return;
    showProblem(byId("problem"), problem, refresh);
    if (!byId("list").hidden)
      byId("problem").firstChild.append(" The list below may be out of date.");
    if (problem.status === 401 || problem.status === 403) return;
  }
  if (!document.hidden) timer = setTimeout(refresh, 1000 * seconds);
}

function turnTo(pages) {
  cursors = pages;
  next = null;
  refresh();
}

function exportView() {
  const saving =
    view() === "demand"
      ? download("v1/fleet/demand.csv", demandQuery(), "demand.csv")
      : download("v1/fleet.csv", listQuery(), "fleet.csv");
  saving.catch((problem) => showProblem(byId("problem"), problem, exportView));
}

/** Print every row of the view. The list holds still until the printing is over. */
async function printView() {
  try {
    if (view() !== "demand") {
      const whole = await get("v1/fleet", { ...listQuery(), limit: MOST_PRINTED });
      newTurn();
      clearTimeout(timer);
      showList(whole, 0);
    }
    addEventListener("afterprint", refresh, { once: true });
    print();
  } catch (problem) {
    showProblem(byId("problem"), problem, printView);
  }
}

function leaf(pages) {
  turnTo(pages);
  byId("list").scrollIntoView();
}

markCurrentPage();
showColumns((order) => sortBy(order === sort() ? `-${order}` : order));
watchChanges();
watchFilters(() => turnTo([]));
byId("next").onclick = () => next && leaf([...cursors, next]);
byId("previous").onclick = () => cursors.length && leaf(cursors.slice(0, -1));
byId("export").onclick = exportView;
byId("print").onclick = printView;
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
