// Calls to the JSON API. Addresses are relative, so the pages also work under a proxy's prefix.

import { h } from "./dom.js";
import { sentence } from "./format.js";
import { askForKey, currentKey } from "./session.js";

const POLL_MILLISECONDS = 400;

/** A refusal, with the fields of its problem document. Status 0: there was no answer. */
export class Problem extends Error {
  constructor(status, details) {
    super(details.detail);
    this.status = status;
    this.details = details;
  }
}

export const componentPath = (id) => `v1/components/${encodeURIComponent(id)}`;
export const modelPath = (id) => `v1/models/${encodeURIComponent(id)}`;
export const assetPath = (id) => `v1/assets/${encodeURIComponent(id)}`;

/** A path with a query. Empty values are left out, and an array repeats its name. */
export function address(path, query = {}) {
  const pairs = Object.entries(query)
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([, value]) => (value ?? "") !== "");
  return pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
}

async function send(url, options = {}) {
  for (;;) {
    const key = currentKey();
    const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
    const response = await fetch(url, { ...options, headers }).catch(() => {
      const upload = options.body instanceof File;
      const mend = upload ? " If the file has changed since you chose it, choose it again." : "";
      throw new Problem(0, { detail: `The service cannot be reached.${mend}` });
    });
    if (response.ok) return response;
    const details = await response.json().catch(() => ({}));
    details.detail ??= `The service answered with status ${response.status}.`;
    const retry =
      response.status === 401 &&
      (key !== currentKey() || (await askForKey(...sentence(details.detail))));
    if (!retry) throw new Problem(response.status, details);
  }
}

export async function get(path, query) {
  return (await send(address(path, query))).json();
}

/** The items of every page of a list. */
export async function getAll(path, query) {
  const items = [];
  let cursor;
  do {
    const page = await get(path, { ...query, cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

export async function write(method, path, document, conditions = {}) {
  const headers = { ...conditions, ...(document && { "Content-Type": "application/json" }) };
  return (await send(path, { method, headers, body: JSON.stringify(document) })).json();
}

export async function upload(file, query) {
  const headers = { "Content-Type": "application/octet-stream" };
  return (await send(address("v1/imports", query), { method: "POST", headers, body: file })).json();
}

/** Save an answer as a file. A plain link could not carry the key. */
export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await send(address(path, query))).blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Follow a job to its result. It goes on in the service, so a break in contact is waited out. */
export async function finish(job, onProgress) {
  while (job.status === "queued" || job.status === "running") {
    onProgress(job);
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
    job = await get(`v1/jobs/${job.id}`).catch((problem) => {
      if (![0, 429, 502, 503].includes(problem.status)) throw problem;
      return { ...job, stage: "Waiting for the service" };
    });
  }
  if (job.status === "failed") throw new Problem(422, { detail: job.reason });
  return job.result;
}
