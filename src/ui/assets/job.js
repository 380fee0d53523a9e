// One job, from its progress to its downloads.

import { get, hasKey, isFinal, poll, post, send } from "./api.js";
import { convergence } from "./convergence.js";
import { diagnostics } from "./diagnostics.js";
import { card, facts, failure, fill, h, number, status, title, warnings, words } from "./dom.js";
import { components, heatmaps, pictures } from "./factors.js";
import { progress, summary } from "./list.js";
import { survey } from "./survey.js";

const STAGES = { rank: "choosing the rank", starts: "running the starts", consensus: "forming the consensus", bootstrap: "bootstrapping" };
const QUANTILES = { q05: 0.05, q95: 0.95 };

function figures({ result, progress, matrix }) {
  const percent = (share) => `${Math.round(100 * share)}%`;
  return facts({
    matrix: `${matrix.rows} × ${matrix.cols}`,
    "relative error": progress && number(progress.relative_error),
    iterations: progress?.iteration,
    seconds: progress && number(progress.seconds, 3),
    runs: progress?.runs > 1 ? `${progress.runs_finished} of ${progress.runs}` : null,
    stage: result ? null : STAGES[progress?.stage],
    dispersion: result?.dispersion && number(result.dispersion, 3),
    outliers: result?.discounted_cells,
    "objective, plain and robust": result?.robust_objective == null ? null : `${number(result.objective)}, ${number(result.robust_objective)}`,
    "zeros in W, H": result && `${percent(result.sparseness_w)}, ${percent(result.sparseness_h)}`,
    "stopped by": result && words(result.stop_reason),
  });
}

function downloads(job, attempt) {
  const link = (path, name, format, query = "") => {
    const [href, download] = [`${path}?format=${format}${query}`, `${name}.${format}`];
    // A link cannot carry the key.
    const onclick = (event) => {
      if (!hasKey()) return;
      event.preventDefault();
      attempt(async () => {
        const url = URL.createObjectURL(await (await send(href)).blob());
        h("a", { href: url, download }).click();
        setTimeout(() => URL.revokeObjectURL(url), 60_000);
      });
    };
    return h("a.button", { href, download, onclick }, download);
  };
  return card("Download", h("div.row",
    ["w", "h", "trace"].map((name) => link(job.links[name], name, "csv")),
    job.result.bootstrap_fits > 0 && ["w", "h"].map((name) =>
      Object.entries(QUANTILES).map(([suffix, share]) => link(job.links[name], `${name}_${suffix}`, "csv", `&quantile=${share}`))),
    ["xlsx", "npz"].map((format) => link(job.links.bundle, "result", format))));
}

async function repeat(job) {
  // The text as it came, since JavaScript would round a large seed.
  const seed = (await (await send(job.links.self)).text()).match(/"seed":(\d+)/)[1];
  const request = JSON.stringify(job.params, (_, value) => value ?? undefined).replace(/"seed":[^,]+/, `"seed":${seed}`);
  const key = hasKey() ? ' -H "Authorization: Bearer $NMF_API_KEY"' : "";
  return card("Repeat this job", h("pre", { id: "curl" }, `curl${key} -d '${request.replaceAll("'", "'\\''")}' ${location.origin}/jobs`));
}

export function job([id], signal) {
  const path = `/jobs/${id}`;
  const [heading, state, now] = [h("h1"), h("p.row.soft", { "aria-live": "polite" }), h("div.stack")];
  const [problem, refusal, results, traces] = [h("div.stack"), h("div.stack"), h("div.stack"), convergence()];
  const attempt = (action) => action().catch((error) => fill(refusal, failure(error.message)));
  const cancel = h("button", { id: "cancel", hidden: true, onclick: () => attempt(() => post(`${path}/cancel`)) }, "Cancel");
  const remove = async () => {
    if (!confirm("Delete this job, with its results?")) return;
    await send(path, { method: "DELETE" });
    location.hash = "";
  };
  const body = h("div.stack", { hidden: true },
    h("div.row.spread", h("div", heading, state), h("div.row", cancel, h("button", { onclick: () => attempt(remove) }, "Delete"))),
    refusal, h("section.card", now), traces.element, results);

  let shownStatus = null;
  poll(signal, 400, (note) => fill(problem, note), async () => {
    const job = await get(path);
    [body.hidden, cancel.hidden] = [false, isFinal(job)];
    if (job.status !== shownStatus) {
      shownStatus = job.status;
      fill(heading, title(job));
      fill(state, status(job), summary(job));
    }
    fill(now, figures(job), job.status === "running" && progress(job), job.error && failure(job.error.detail), warnings(job.warnings));
    await traces.follow(job, title(job));
    if (job.result) {
      const parts = [job.result.restarts && survey(job), heatmaps(job), pictures(job), components(job), diagnostics(job), downloads(job, attempt), repeat(job)];
      fill(results, await Promise.all(parts));
    } else if (!results.firstChild) {
      fill(results, await repeat(job));
    }
    return isFinal(job);
  });
  return [problem, body];
}
