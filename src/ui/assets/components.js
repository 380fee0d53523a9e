// Each component's part and usage. The labels choose how they are drawn.

import { get, post, send } from "./api.js";
import { colour } from "./axes.js";
import { card, failure, fill, h, number } from "./dom.js";
import { overTime, profile, ranked, signature, spectrum, stacked } from "./drawings.js";
import { bands, mutations, times } from "./labels.js";
import { savable } from "./save.js";

const [MARKERS, TOP_SAMPLES, UNFOLDED] = [8, 2, 24];
/** A factor with more entries than this is not fetched in full. */
const MOST_ENTRIES = 200_000;
const [MOST_SPECIES, MOST_BARS] = [80, 250];

const sum = (values) => values.reduce((total, value) => total + Math.abs(value), 0);

/** The factors that hold the parts and the usages. */
function sides({ params }) {
  const inW = params.fixed_w_id || (!params.fixed_h_id && params.samples !== "rows");
  return inW ? ["w", "h"] : ["h", "w"];
}

/**
 * Fetches a factor: its `labels`, and for each component its `values`, with `low` and `high` after
 * a bootstrap. Returns null if it is too large.
 */
async function factor(job, side, length) {
  if (length * job.result.rank > MOST_ENTRIES) return null;
  const queries = job.result.bootstrap_fits > 0 ? ["", "?quantile=0.05", "?quantile=0.95"] : [""];
  const answers = await Promise.all(queries.map((query) => get(job.links[side] + query)));
  const of = (k) => answers.map(({ data }) => (side === "w" ? data.map((row) => row[k]) : data[k]));
  const component = (_, k) => Object.fromEntries(of(k).map((line, at) => [["values", "low", "high"][at], line]));
  return { labels: answers[0][side === "w" ? "row_labels" : "col_labels"], components: Array.from({ length: job.result.rank }, component) };
}

/**
 * Chooses how to draw the parts: as signatures, spectra or source profiles. Returns a function of a
 * part and its index, or null if a list of markers says more.
 */
function painter(job, parts, usages, isInTime) {
  if (!parts) return null;
  const { labels, components } = parts;
  const kinds = mutations(labels);
  if (kinds) return (part) => signature(part, kinds);
  const places = !job.matrix.read_as?.image_shape && bands(labels, components.map(({ values }) => values));
  if (places) return (part) => spectrum(part, places);
  if (!usages || !(labels?.length <= MOST_SPECIES) || !(isInTime || job.params.uncertainty_id || components[0].low)) return null;
  const amounts = components.map(({ values }, k) => values.map((value) => Math.abs(value) * sum(usages.components[k].values)));
  const totals = labels.map((_, at) => sum(amounts.map((amount) => amount[at])) || 1);
  return (part, k) => profile(part, labels, amounts[k].map((amount, at) => amount / totals[at]));
}

function usageCard({ params }, looks, items, { components, labels, length }, isInTime) {
  // Usages are weighted by each component's share of the fit, unless they are fractions already.
  const scales = components.map((values, k) => (params.normalize.endsWith("fractions") ? 1 : items[k].share / (sum(values) || 1)));
  const bars = components[0].map((_, at) => {
    const amounts = components.map((values, k) => Math.abs(values[at]) * scales[k]);
    const [total, leader] = [sum(amounts) || 1, amounts.indexOf(Math.max(...amounts))];
    return { label: labels?.[at], shares: amounts.map((amount) => amount / total), leader };
  });
  const isPooled = bars.length < length;
  if (isPooled || !isInTime) bars.sort((a, b) => a.leader - b.leader || b.shares[b.leader] - a.shares[a.leader]);
  const note = isPooled ? `Each bar is about ${number(length / bars.length, 2)} samples with the same leading component.` : "Each bar is a sample.";
  return card("Usages", h("div", { id: "usages" }, savable("usages", stacked(looks, bars))), h("p.soft", note));
}

function list(selector, what, entries) {
  const item = ([label, value]) =>
    h("li", { style: { "--part": `${(100 * value) / entries[0][1]}%` } }, h("span.clip", { title: label }, label), h("span.soft", number(value, 3)));
  return h(selector, { "aria-label": what }, entries.map(item));
}

function stabilityNote({ stability, found_again }) {
  if (stability == null) return null;
  return h("p.row.soft", h("meter", { value: stability, low: 0.7, optimum: 1, "aria-label": "Stability" }), `stability ${stability.toFixed(2)}`,
    found_again != null && ` · found again in ${Math.round(100 * found_again)}% of the bootstrap`);
}

export async function components(job) {
  const [path, [ofParts, ofUsages]] = [`${job.links.components}?top=${MARKERS}`, sides(job)];
  const [{ items }, overview] = await Promise.all([get(path), get(`${job.links.self}/overview?lines=${MOST_BARS}`)]);
  const [parts, usages] = await Promise.all([ofParts, ofUsages].map((side) => factor(job, side, overview[side].length)));
  const when = times(usages?.labels);
  const paint = painter(job, parts, usages, Boolean(when));
  const looks = items.map(({ name }, k) => ({ name: name.replace(/^component_/, "Component "), colour: colour(k) }));

  const named = (entries, side) => entries.map(({ index, label, value, score }) => [label ?? `${side === "w" ? "row" : "column"} ${index + 1}`, score ?? value]);
  function component(item, k) {
    const [look, top] = [looks[k], { w: item.top_rows, h: item.top_cols }];
    const features = named(item.markers.length ? item.markers : top[ofParts], ofParts);
    return h("div.component", { style: { "--own": look.colour } },
      h("div.row.spread", h("h3", look.name), h("span.soft", { title: "Its share of the fit" }, `${number(100 * item.share, 2)}%`)),
      stabilityNote(item),
      item.match && h("p.match", `Most like ${item.match.label ?? `entry ${item.match.index + 1}`}, at a cosine of ${item.match.cosine.toFixed(3)}`),
      paint
        ? savable(`part_${k + 1}`, paint({ ...look, ...parts.components[k] }, k))
        : savable(`markers_${k + 1}`, list("ol.bars", "Markers", features), () => ranked(look, features)),
      when
        ? savable(`usage_${k + 1}`, overTime({ ...look, ...usages.components[k] }, when))
        : h("p.soft", "Most in ", named(top[ofUsages].slice(0, TOP_SAMPLES), ofUsages).map(([label]) => label).join(", ") || "no sample"));
  }
  const [body, problem, grid] = [h("div.stack"), h("div"), paint || when ? "div.grid.wide" : "div.grid.filling"];
  function show(items) {
    const drawn = items.map(component);
    fill(body,
      h(grid, { id: "components" }, drawn.slice(0, UNFOLDED)),
      drawn.length > UNFOLDED && h("details", h("summary", `The other ${drawn.length - UNFOLDED}`), h(grid, drawn.slice(UNFOLDED))));
  }
  async function compare(file) {
    const form = new FormData();
    form.append("matrix", file);
    const { id } = await post("matrices", form);
    try {
      show((await get(`${path}&reference_id=${id}`)).items);
      fill(problem);
    } finally {
      await send(`matrices/${id}`, { method: "DELETE" });
    }
  }
  const onchange = ({ target: { files: [file] } }) => file && compare(file).catch((error) => fill(problem, failure(error.message)));
  show(items);
  const catalogue = h("label.row.soft", "Name them by a catalogue", h("input", { type: "file", id: "catalogue", onchange }));
  return [
    h("section.card", h("div.row.spread", h("h2", "Parts"), catalogue), problem, body,
      !paint && items.length > 1 && h("p.soft", "Each list has the features that tell that part from the others, with the standard deviations by which it raises them.")),
    usageCard(job, looks, items, overview[ofUsages], Boolean(when)),
  ];
}
