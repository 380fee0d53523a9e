// W and H: as heat maps, as lists of their largest entries, and as pictures.

import { get, post, send } from "./api.js";
import { card, failure, fill, h, number } from "./dom.js";
import { heatmap, raster } from "./heatmap.js";

/** The service reduces a longer factor to this many lines, which is all that a screen can show. */
const LINES = 480;
const TOP = 6;
const UNFOLDED = 12;

const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), Number.MIN_VALUE);

export async function heatmaps(job) {
  const overview = await get(`${job.links.self}/overview?lines=${LINES}`);
  const map = (name, { components, labels, length }, what) => {
    const [scales, isW, count] = [components.map(largest), name === "W", components[0].length];
    const numbers = components.map((_, k) => k + 1);
    const line = (at) => labels?.[at] ?? (count < length ? `mean of about ${Math.round(length / count)} ${what}s` : `${what} ${at + 1}`);
    const turned = (use) => (i, j) => (isW ? use(j, i) : use(i, j));
    const figure = heatmap({
      ...(isW ? { rows: count, cols: numbers.length, down: labels, across: numbers } : { rows: numbers.length, cols: count, down: numbers, across: labels }),
      label: `A heat map of ${name}`,
      value: turned((k, at) => components[k][at] / scales[k]),
      explain: turned((k, at) => `component ${k + 1}, ${line(at)}: ${number(components[k][at])}`),
    });
    const shape = isW ? `${length} × ${numbers.length}` : `${numbers.length} × ${length}`;
    const pooled = count < length ? ` The ${what}s are sorted by their leading component, and averaged.` : "";
    return card([name, " ", h("span.soft", shape)], figure, h("p.soft", `Each component is scaled to its largest entry.${pooled}`));
  };
  return h("div.pair", { id: "heatmaps" }, map("W", overview.w, "row"), map("H", overview.h, "column"));
}

export async function components(job) {
  const path = `${job.links.components}?top=${TOP}`;
  const bars = (selector, entries, what) =>
    h(selector, { "aria-label": `Top ${what}s` }, entries.map(({ index, label, value }) =>
      h("li", { style: { "--part": `${(100 * value) / entries[0].value}%` } },
        h("span.clip", { title: label }, label ?? `${what} ${index + 1}`), h("span.soft", number(value, 3)))));
  const sureness = ({ stability, found_again }) =>
    stability != null && h("p.soft", `stability ${stability.toFixed(2)}`, found_again != null && ` · found again in ${Math.round(100 * found_again)}% of the bootstrap`);
  const component = (item) =>
    h("div",
      h("div.row.spread", h("h3", item.name.replace(/^component_/, "Component ")), h("span.soft", `${number(100 * item.share, 2)}% of the fit`)),
      sureness(item),
      item.match && h("p.match", `Most like ${item.match.label ?? `entry ${item.match.index + 1}`}, at a cosine of ${item.match.cosine.toFixed(3)}`),
      bars("ol.bars", item.top_rows, "row"),
      bars("ol.bars.columns-of-h", item.top_cols, "column"));
  const [body, problem] = [h("div.stack"), h("div")];
  function show({ items }) {
    const [first, rest] = [items.slice(0, UNFOLDED), items.slice(UNFOLDED)].map((part) => part.map(component));
    fill(body,
      h("div.grid.filling", { id: "components" }, first),
      rest.length > 0 && h("details", h("summary", `The other ${rest.length}`), h("div.grid", rest)));
  }
  async function compare(file) {
    const form = new FormData();
    form.append("matrix", file);
    const { id } = await post("/matrices", form);
    try {
      show(await get(`${path}&reference_id=${id}`));
      fill(problem);
    } finally {
      await send(`/matrices/${id}`, { method: "DELETE" });
    }
  }
  const onchange = ({ target: { files: [file] } }) => file && compare(file).catch((error) => fill(problem, failure(error.message)));
  show(await get(path));
  const catalogue = h("label.row.soft", "Name them by a catalogue", h("input", { type: "file", id: "catalogue", onchange }));
  return h("section.card", h("div.row.spread", h("h2", "Components"), catalogue), problem, body);
}

async function cells(path) {
  const file = await (await send(`${path}?format=npy`)).arrayBuffer();
  return new Float64Array(file, 10 + new DataView(file).getUint16(8, true));
}

export function pictures(job) {
  const { matrix: { rows, cols, read_as }, result: { rank } } = job;
  // Other jobs on the same images begin with the shape that was given here.
  const memory = `shape ${rows}×${cols}`;
  const shape = h("input", { id: "shape", size: 10, placeholder: "56×46", value: read_as?.image_shape?.join("×") ?? localStorage.getItem(memory), autocomplete: "off" });
  const byColumns = h("input", { type: "checkbox", onchange: show });
  const gallery = h("div.stack", { id: "pictures" });

  async function show() {
    if (!shape.value.trim()) return fill(gallery);
    const [height, width] = shape.value.match(/\d+/g)?.map(Number) ?? [];
    if (![rows, cols].includes(height * width)) {
      return fill(gallery, failure(`Height times width must be the number of rows, ${rows}, or of columns, ${cols}.`));
    }
    localStorage.setItem(memory, shape.value);
    const inW = height * width === rows && !(rows === cols && read_as?.image_shape && read_as.transpose);
    try {
      const values = await cells(inW ? job.links.w : job.links.h);
      const picture = (_, k) => {
        const pixels = Float64Array.from({ length: height * width }, (_, at) => values[inW ? at * rank + k : k * cols + at]);
        const [least, most] = [pixels.reduce((least, value) => Math.min(least, value), 0), largest(pixels)];
        const grey = (i, j) => Array(3).fill((255 * (pixels[byColumns.checked ? j * height + i : i * width + j] - least)) / (most - least));
        return h("figure", raster(height, width, `Component ${k + 1} as a picture`, grey), h("figcaption.soft", k + 1));
      };
      fill(gallery, h("div.pictures", Array.from({ length: rank }, picture)));
    } catch (error) {
      fill(gallery, failure(error.message));
    }
  }

  const onsubmit = (event) => {
    event.preventDefault();
    show();
  };
  show();
  const form = h("form.row", { onsubmit },
    h("label.row.soft", "Image shape, height × width", shape), h("label.row.soft", byColumns, "stored by columns"), h("button", "Show"));
  return h("section.card", h("div.row.spread", h("h2", "As pictures"), form), gallery);
}
