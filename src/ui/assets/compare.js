// Several jobs' traces in one chart.

import { get, isFinal, poll } from "./api.js";
import { convergence } from "./convergence.js";
import { fill, h, number, status, table, title } from "./dom.js";
import { summary } from "./list.js";

export function compare(ids, signal) {
  const [traces, problem, figures] = [convergence(), h("div.stack"), h("section.card")];
  const row = (job) => {
    const { relative_error, iteration, seconds } = job.progress ?? {};
    return [h("a", { href: `#job/${job.id}` }, title(job)), summary(job), status(job), number(relative_error, 6), iteration ?? "–", number(seconds, 3)];
  };
  poll(signal, 1000, (note) => fill(problem, note), async () => {
    const jobs = await Promise.all(ids.map((id) => get(`jobs/${id}`)));
    for (const job of jobs) await traces.follow(job, `${title(job)} · ${summary(job)}`);
    fill(figures, table(["job", "method", "status", "relative error", "iterations", "seconds"], jobs.map(row)));
    return jobs.every(isFinal);
  });
  return [h("h1", `${ids.length} jobs compared`), problem, traces.element, figures];
}
