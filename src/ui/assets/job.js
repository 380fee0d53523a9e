// One job, from its progress to its downloads.

import { base, get, hasKey, isFinal, poll, post, send } from "./api.js";
import { components } from "./components.js";
import { convergence } from "./convergence.js";
import { diagnostics } from "./diagnostics.js";
import { card, facts, failure, fill, h, number, status, title, warnings, words } from "./dom.js";
import { heatmaps, pictures } from "./factors.js";
import { progress, summary } from "./list.js";
import { save } from "./save.js";
import { survey } from "./survey.js";

const STAGES = { rank: "choosing the rank", starts: "running the starts", consensus: "forming the consensus", bootstrap: "bootstrapping" };
const QUANTILES = { q05: 0.05, q95: 0.95 };

function figures({ result, progress, matrix, streamed, callback }) {
  const percent = (share) => `${Math.round(100 * share)}%`;
  if (!matrix.id) return facts({ source: matrix.name, read: progress?.read == null ? null : percent(progress.read) });
  return facts({
    matrix: `${matrix.rows} × ${matrix.cols}${streamed ? ", streamed from the disk" : ""}`,
    "relative error": progress && number(progress.relative_error),
    iterations: progress?.iteration,
    callback: callback && [callback.status, callback.last_error].filter(Boolean).join(": "),
    seconds: progress && number(progress.seconds, 3),
    device: result?.device === "gpu" ? "GPU" : null,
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
      attempt(async () => save(download, await (await send(href)).blob()));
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
  // The seed is taken from the raw text, since parsing the JSON would round a large one.
  const seed = (await (await send(job.links.self)).text()).match(/"seed":(\d+)/)[1];
  const request = JSON.stringify(job.request ?? job.params, (_, value) => value ?? undefined).replace(/"seed":[^,}]+/, `"seed":${seed}`);
  const key = hasKey() ? ' -H "Authorization: Bearer $NMF_API_KEY"' : "";
  return card("Repeat this job", h("pre", { id: "curl" }, `curl${key} -d '${request.replaceAll("'", "'\\''")}' ${base}jobs`));
}

export function job([id], signal) {
  const path = `jobs/${id}`;
  const [heading, state, now] = [h("h1"), h("p.row.soft", { "aria-live": "polite" }), h("div.stack")];
  const [[problem, refusal, results, ending], traces] = [Array.from({ length: 4 }, () => h("div.stack")), convergence()];
  const attempt = (action) => action().catch((error) => fill(refusal, failure(error.message)));
  const cancel = h("button", { id: "cancel", hidden: true, onclick: () => attempt(() => post(`${path}/cancel`)) }, "Cancel");
  const remove = async () => {
    if (!confirm("Delete this job, with its results?")) return;
    await send(path, { method: "DELETE" });
    location.hash = "";
  };
  const body = h("div.stack", { hidden: true },
    h("div.row.spread", h("div", heading, state), h("div.row", cancel, h("button", { onclick: () => attempt(remove) }, "Delete"))),
    refusal, h("section.card", now), results, traces.element, ending);

  // Once the job's results are shown, only the status of its callback can still change.
  let [shownStatus, isShown] = [null, false];
  poll(signal, 400, (note) => fill(problem, note), async () => {
    const job = await get(path);
    [body.hidden, cancel.hidden] = [false, isFinal(job)];
    if (job.status !== shownStatus) {
      shownStatus = job.status;
      fill(heading, title(job));
      fill(state, status(job), summary(job));
    }
    fill(now, figures(job), job.status === "running" && progress(job), job.error && failure(job.error.detail), warnings(job.warnings));
    if (isShown) return job.callback.status !== "pending";
    await traces.follow(job, title(job));
    if (job.result) {
      // A card that fails to load, as one may for a large matrix while memory is short, shows its
      // error and does not affect the others.
      const cards = (list) => Promise.all(list.map((card) => Promise.resolve(card).catch((error) => failure(error.message))));
      const rest = [components(job), diagnostics(job), job.result.restarts && survey(job), heatmaps(job)];
      fill(results, await cards(job.matrix.read_as?.image_shape ? [pictures(job), ...rest] : [...rest, pictures(job)]));
      fill(ending, await cards([downloads(job, attempt), repeat(job)]));
    } else if (!ending.firstChild) {
      fill(ending, await repeat(job));
    }
    isShown = isFinal(job);
    return isShown && job.callback?.status !== "pending";
  });
  return [problem, body];
}
