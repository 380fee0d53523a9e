// The rows and columns that are fitted worst.

import { get } from "./api.js";
import { failure, fill, h, number, table } from "./dom.js";

const TOP = 8;
/**
 * The service reads all of V to answer, so with more nonzeros than this the diagnostics load only
 * when the user opens them.
 */
const AUTOLOAD_ENTRIES = 2e6;
const MEASURES = { loss_share: "share of the loss", relative_error: "relative error", cosine: "cosine", q_ratio: "Q / expected", discounted_cells: "outliers" };

export function diagnostics(job) {
  const body = h("div.pair", { id: "diagnostics" });
  const worst = (what, lines) => {
    const names = Object.keys(MEASURES).filter((name) => lines.some((line) => line[name] != null));
    const row = (line) => [line.label ?? `${what} ${line.index + 1}`, ...names.map((name) => number(line[name], 3))];
    return table([what, ...names.map((name) => MEASURES[name])], lines.map(row));
  };
  const ontoggle = (event) => {
    if (!event.target.open) return;
    get(`${job.links.diagnostics}?top=${TOP}`).then(
      ({ rows, cols }) => fill(body, worst("row", rows), worst("column", cols)),
      (error) => fill(body, failure(error.message)));
  };
  const open = job.matrix.nonzeros <= AUTOLOAD_ENTRIES;
  return h("section.card", h("details", { ontoggle, open }, h("summary", "Rows and columns that fit least"), body));
}
