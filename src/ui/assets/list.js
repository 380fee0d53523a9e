// The live list of jobs.

import { get, isFinal, poll, post } from "./api.js";
import { failure, fill, h, number, status, title, words } from "./dom.js";

const PAGE = 30;
const MOST = 1000;

export function summary({ params, result, owner }) {
  const rank = result?.rank ?? params.rank ?? (params.ranks ? `${params.ranks[0]}..${params.ranks.at(-1)}` : "not yet known");
  const unusual = [params.preset !== "none" && words(params.preset), params.loss !== "frobenius" && params.loss, params.model !== "nmf" && params.model, params.theta > 0 && `θ ${params.theta}`];
  return [`rank ${rank}`, params.solver, ...unusual, owner].filter(Boolean).join(" · ");
}

/**
 * A job's progress bar. It is indeterminate for a single run, whose number of iterations is not
 * known in advance.
 */
export function progress(job) {
  const { runs, runs_finished, read } = job.progress ?? {};
  if (read != null) return h("progress", { "aria-label": "Reading", value: read });
  return h("progress", { "aria-label": "Progress", max: runs, value: runs > 1 && runs_finished });
}

export function list(root) {
  const [rows, ticked] = [new Map(), new Set()];
  let limit = PAGE;
  const [items, problem] = [h("ul"), h("div.stack")];
  const empty = h("p.soft", { hidden: true }, "No jobs yet.");
  const more = h("button.quiet", { hidden: true, onclick: () => (limit = Math.min(MOST, limit + PAGE)) }, "Show older");
  const compare = h("button.quiet", { id: "compare", disabled: true, onclick: () => (location.hash = ["compare", ...ticked].join("/")) }, "Compare ticked");

  // A row is made once and then updated, so that it keeps the keyboard's focus.
  function row(first) {
    const onchange = (event) => {
      ticked[event.target.checked ? "add" : "delete"](first.id);
      compare.disabled = ticked.size < 2;
    };
    const onclick = () => post(first.links.cancel).catch((error) => fill(problem, failure(error.message)));
    const link = h("a.clip", { href: `#job/${first.id}` }, title(first));
    const [state, detail] = [h("span"), h("span.soft")];
    const cancel = h("button.quiet", { onclick, "aria-label": `Cancel ${title(first)}` }, "Cancel");
    const element = h("li.job", h("input", { type: "checkbox", "aria-label": `Compare ${title(first)}`, onchange }), link, state, detail, cancel);
    const update = (job) => {
      const { relative_error, iteration, runs, runs_finished } = job.progress ?? {};
      const step = runs > 1 ? `${runs_finished} of ${runs} runs` : `iteration ${iteration}`;
      fill(state, status(job));
      const isRunning = job.status === "running";
      fill(detail, summary(job), job.progress && job.matrix.id && h("div", `error ${number(relative_error, 3)}`, isRunning && ` · ${step}`), isRunning && progress(job));
      cancel.hidden = isFinal(job);
      link.ariaCurrent = location.hash === link.hash ? "page" : null;
    };
    return { element, update };
  }

  async function refresh() {
    const page = await get(`jobs?limit=${limit}`);
    const listed = new Set(page.items.map((job) => job.id));
    for (const [id, { element }] of rows) {
      if (listed.has(id)) continue;
      element.remove();
      rows.delete(id);
      ticked.delete(id);
    }
    page.items.forEach((job, at) => {
      if (!rows.has(job.id)) items.insertBefore(rows.set(job.id, row(job)).get(job.id).element, items.children[at] ?? null);
      rows.get(job.id).update(job);
    });
    [empty.hidden, more.hidden, compare.disabled] = [rows.size > 0, !page.next_cursor || limit === MOST, ticked.size < 2];
  }

  fill(root, h("section.card", h("div.row.spread", h("h2", "Jobs"), compare), problem, empty, items, more));
  addEventListener("hashchange", () => refresh().catch(() => {}));
  poll(new AbortController().signal, 1000, (note) => fill(problem, note), refresh);
}
