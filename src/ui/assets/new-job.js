// From a file to a running job.

import { get, post, send } from "./api.js";
import { facts, failure, fill, h, number, table, warnings, words } from "./dom.js";
import { given, options } from "./options.js";

const KINDS = {
  "": "Something else",
  topics: "Word counts in documents",
  gene_programs: "Gene counts in single cells",
  signatures: "Mutation counts in tumours",
  sources: "Pollutant concentrations",
  unmixing: "Spectra of pixels or mixtures",
  ratings: "Ratings by users",
};
const AXES = { "": "as is usual for the file", columns: "the columns", rows: "the rows" };

const choice = (name, choices) =>
  h("select", { name }, Object.entries(choices).map(([value, text]) => h("option", { value }, text)));

function description(matrix, corner) {
  const label = (labels, at) => labels?.[at] ?? at + 1;
  const more = (shown, all) => (shown < all ? ["…"] : []);
  const head = ["", ...corner.data[0].map((_, j) => label(corner.col_labels, j)), ...more(corner.cols, matrix.cols)];
  const rows = corner.data.map((row, i) => [label(corner.row_labels, i), ...row.map((value) => number(value)), ...more(corner.cols, matrix.cols)]);
  const readAs = Object.entries(matrix.read_as).map(([name, value]) => `${words(name)} ${JSON.stringify(value)}`);
  return [
    facts({ rows: matrix.rows, columns: matrix.cols, nonzeros: matrix.nonzeros, missing: matrix.missing, largest: number(matrix.max) }),
    table(head, [...rows, ...more(corner.rows, matrix.rows).map((dots) => [dots])]),
    h("p.soft", `Read as: ${readAs.join(" · ")}`),
    warnings(matrix.warnings),
  ];
}

export function newJob(_, signal) {
  let [file, matrix, uploads] = [null, null, 0];
  const [heading, read, problem] = [h("h2.clip"), h("div.stack", { "aria-live": "polite" }), h("div.stack")];
  const [readingFields, jobFields] = [h("div.grid"), h("div.grid")];
  const rank = h("input", { id: "rank", required: true, size: 8, autocomplete: "off" });
  const run = h("button.primary", "Run");
  const source = h("input", { id: "source", required: true, placeholder: "file:///data/atlas.h5ad", autocomplete: "off" });

  // Deletes an upload that no job has used. One that a job uses is kept, so that the job can be
  // repeated.
  function discard() {
    if (matrix) send(`matrices/${matrix.id}`, { method: "DELETE" }).catch(() => {});
    matrix = null;
  }

  // Uses a source URL instead of an upload. The job reads it, so there is no preview yet.
  function name() {
    [file, uploads] = [null, uploads + 1];
    discard();
    fill(heading, source.value);
    fill(read, h("p.soft", "It is read when the job runs."));
    [readingForm.hidden, jobForm.hidden] = [false, false];
    rank.focus();
  }

  async function upload() {
    if (!file) return;
    const turn = ++uploads;
    discard();
    [readingForm.hidden, jobForm.hidden] = [false, true];
    fill(heading, file.name);
    fill(read, h("progress", { "aria-label": "Reading the file" }));
    try {
      const body = given(readingForm);
      body.append("name", file.name);
      body.append("matrix", file);
      const stored = await post("matrices", body);
      const corner = await get(`matrices/${stored.id}/corner`);
      if (turn !== uploads) return;
      matrix = stored;
      fill(read, description(matrix, corner));
      rank.value ||= "auto";
      jobForm.hidden = false;
      rank.focus();
    } catch (error) {
      if (turn === uploads) fill(read, failure(error.message));
    }
  }

  function choose(chosen) {
    if (!chosen) return;
    file = chosen;
    readingForm.reset();
    upload();
  }

  async function submit(makeBody) {
    run.disabled = true;
    try {
      const job = await post("jobs", await makeBody());
      if (job.matrix.id === matrix?.id) matrix = null;
      location.hash = `job/${job.id}`;
    } catch (error) {
      fill(problem, failure(error.message));
      problem.scrollIntoView({ block: "nearest" });
    }
    run.disabled = false;
  }

  function request() {
    const [body, isSurvey] = [given(jobForm), /[.,]/.test(rank.value)];
    body.append(isSurvey ? "ranks" : "rank", rank.value.trim());
    if (isSurvey && !body.has("restarts") && !body.has("preset")) body.append("restarts", 10);
    const input = file ? [["matrix_id", matrix.id]] : [["source", source.value.trim()], ...given(readingForm)];
    for (const [name, value] of input) body.append(name, value);
    return body;
  }

  async function example() {
    const body = new FormData();
    body.append("matrix", await (await send("assets/example.csv")).blob());
    body.append("name", "Shopping baskets");
    body.append("preset", "topics");
    return body;
  }

  const handled = (action) => (event) => {
    event.preventDefault();
    action(event);
  };
  const drop = h("label.drop",
    h("input.unseen", { type: "file", id: "file", onchange: (event) => choose(event.target.files[0]) }),
    h("strong", "Drop a file here, or choose one"),
    h("span.soft", "CSV, Excel, NumPy, Matrix Market, MATLAB, R, AnnData, 10x or Parquet, just as it is"));
  addEventListener("dragover", handled(() => drop.classList.add("over")), { signal });
  addEventListener("dragleave", () => drop.classList.remove("over"), { signal });
  addEventListener("drop", handled((event) => {
    drop.classList.remove("over");
    choose(event.dataTransfer.files[0]);
  }), { signal });
  signal.addEventListener("abort", discard);

  const readingForm = h("form.card", { hidden: true, onchange: upload, onsubmit: handled(upload) },
    heading, read, h("details", h("summary", "Read it differently"), readingFields));
  const jobForm = h("form.card", { hidden: true, onsubmit: handled(() => submit(request)) },
    h("div.row.bottom",
      h("label.field", "What kind of data is it?", choice("preset", KINDS)),
      h("label.field", "The samples are", choice("samples", AXES)),
      h("label.field", "Uncertainties, if it has any", h("input", { name: "uncertainty", type: "file" }))),
    h("div.row.bottom",
      h("label.field", "Rank", rank),
      h("label.field", "Name", h("input", { name: "name", placeholder: "optional", autocomplete: "off" })),
      run),
    h("p.soft", "The rank is the number of components, and auto searches for it. Give a range such as 2..8 to compare several."),
    h("details", h("summary", "More options"), jobFields));
  options(["matrix", "source", "name", "rank", "ranks", "preset", "samples", "uncertainty"]).then(
    ([reading, job]) => (fill(readingFields, reading), fill(jobFields, job)),
    (error) => fill(problem, failure(error.message)));

  return [
    h("h1", "Factorize a matrix"),
    h("section.card", drop,
      h("p.row.soft", "Nothing at hand?", h("button", { id: "example", onclick: () => submit(example) }, "Run the example")),
      h("details", h("summary", "Too large to upload?"),
        h("form.row.bottom", { onsubmit: handled(name) },
          h("label.field", "A file or an S3 object that the service may read", source), h("button", "Use it")))),
    readingForm, jobForm, problem,
  ];
}
