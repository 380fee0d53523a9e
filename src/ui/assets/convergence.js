// The traces of one job or several, as they grow.

import { get, isFinal } from "./api.js";
import { chart } from "./chart.js";
import { h, menu } from "./dom.js";

const MEASURES = {
  relative_error: "relative error",
  // Methods differ in the last digits of the error, which only this shows.
  excess: "error above the least",
  objective: "objective",
  projected_gradient_norm: "projected gradient",
};

export function convergence() {
  const [traces, plot] = [new Map(), chart("convergence")];
  const measure = menu("Measure", MEASURES, redraw);
  const axis = menu("Horizontal axis", { iteration: "by iteration", seconds: "by time" }, redraw);

  function redraw() {
    const least = [...traces.values()].flatMap(({ points }) => points).reduce((least, point) => Math.min(least, point.relative_error), Infinity);
    const height = (point) => (measure.value === "excess" ? Math.max(point.relative_error - least, 1e-7 * least) : point[measure.value]);
    const line = ({ name, points }) => ({ name, points: points.map((point) => [point[axis.value], height(point)]) });
    const label = `The ${MEASURES[measure.value]} on a log scale`;
    plot.show({ label, xName: axis.value, series: [...traces.values()].map(line), log: true, whole: axis.value === "iteration" });
  }

  /** Fetches the points of this job's trace that are new since the last call. */
  async function follow(job, name) {
    // The trace is fetched from the start after a resume, which discards points, and at the end,
    // when it becomes that of the best run.
    const stage = `${job.attempts} ${isFinal(job)}`;
    const known = traces.get(job.id)?.stage === stage ? traces.get(job.id).points : [];
    const { points } = await get(`${job.links.trace}?after=${known.at(-1)?.iteration ?? -1}`);
    traces.set(job.id, { name, stage, points: known.concat(points) });
    redraw();
  }

  const element = h("section.card", { id: "convergence" }, h("div.row.spread", h("h2", "Convergence"), h("div.row", measure, axis)), plot.element);
  return { element, follow };
}
