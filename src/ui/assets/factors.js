// W and H, as heat maps and as pictures.

import { get, send } from "./api.js";
import { drawing, largest } from "./axes.js";
import { card, failure, fill, h, number } from "./dom.js";
import { heatmap, pixels, raster } from "./heatmap.js";
import { savable } from "./save.js";

/** The service reduces a longer factor to this many lines, which is all that a screen can show. */
const LINES = 480;

export async function heatmaps(job) {
  const overview = await get(`${job.links.self}/overview?lines=${LINES}`);
  const map = (name, { components, labels, length }, what) => {
    const [scales, isW, count] = [components.map(largest), name === "W", components[0].length];
    const numbers = components.map((_, k) => k + 1);
    const line = (at) => labels?.[at] ?? (count < length ? `mean of about ${Math.round(length / count)} ${what}s` : `${what} ${at + 1}`);
    const turned = (use) => (i, j) => (isW ? use(j, i) : use(i, j));
    const figure = heatmap({
      ...(isW ? { rows: count, cols: numbers.length, down: labels, across: numbers } : { rows: numbers.length, cols: count, down: numbers, across: labels }),
      name: name.toLowerCase(),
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

async function cells(path) {
  const file = await (await send(`${path}?format=npy`)).arrayBuffer();
  return new Float64Array(file, 10 + new DataView(file).getUint16(8, true));
}

export function pictures(job) {
  const { matrix: { rows, cols, read_as }, result: { rank } } = job;
  if (job.params.top_features !== "all") return null;
  // The shape that the user enters is remembered, as the default for other matrices of this size.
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
        const shades = Float64Array.from({ length: height * width }, (_, at) => values[inW ? at * rank + k : k * cols + at]);
        const [least, most] = [shades.reduce((least, value) => Math.min(least, value), 0), largest(shades)];
        const grey = (i, j) => Array(3).fill((255 * (shades[byColumns.checked ? j * height + i : i * width + j] - least)) / (most - least));
        const label = `Component ${k + 1} as a picture`;
        const canvas = raster(height, width, label, grey);
        return savable(`picture_${k + 1}`, h("div", canvas, h("span.soft", k + 1)), () => drawing(width, height, label, pixels(canvas, 0, 0, width, height)));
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
