// Matrices as colours.

import { drawing, shortened, text } from "./axes.js";
import { h, svg } from "./dom.js";
import { savable } from "./save.js";

// From pale to dark, so that more reads as more in print and to the colour-blind too.
const RAMP = [[244, 249, 246], [170, 220, 205], [56, 165, 170], [24, 100, 140], [22, 38, 82]];
const BELOW_ZERO = [[244, 249, 246], [240, 170, 100], [160, 60, 10]];
const MOST_LABELS = 16;

function colour(value) {
  const ramp = value < 0 ? BELOW_ZERO : RAMP;
  const position = Math.min(1, Math.abs(value)) * (ramp.length - 1);
  const at = Math.min(ramp.length - 2, Math.floor(position));
  return ramp[at].map((channel, c) => channel + (ramp[at + 1][c] - channel) * (position - at));
}

/** A canvas with a pixel for each cell. `shade` gives a cell's red, green and blue. */
export function raster(rows, cols, label, shade) {
  const canvas = h("canvas", { width: cols, height: rows, role: "img", "aria-label": label });
  const image = new ImageData(cols, rows);
  for (let at = 0; at < rows * cols; at++) image.data.set([...shade(Math.floor(at / cols), at % cols), 255], 4 * at);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/**
 * A canvas as an SVG image, for a drawing that is saved. The data URL goes in `data-href` until
 * then, since the content security policy would block it as an `href`.
 */
export const pixels = (canvas, x, y, width, height) =>
  svg("image", { "data-href": canvas.toDataURL(), x, y, width, height, preserveAspectRatio: "none", "image-rendering": "pixelated" });

/**
 * Draws a heat map of `value(i, j)`, which is from −1 to 1. The labels `down` and `across` are
 * shown if they are few, and `explain(i, j)` gives a cell's tooltip.
 */
export function heatmap({ name, rows, cols, label, value, down, across, explain, square }) {
  const canvas = raster(rows, cols, label, (i, j) => colour(value(i, j)));
  const index = (offset, length, count) => Math.max(0, Math.min(count - 1, Math.floor((offset / length) * count)));
  canvas.addEventListener("pointermove", ({ offsetX, offsetY }) => {
    canvas.title = explain(index(offsetY, canvas.clientHeight, rows), index(offsetX, canvas.clientWidth, cols));
  });
  const few = (names) => (names?.length <= MOST_LABELS ? names : []);
  const draw = () => drawing(500, 500, label, pixels(canvas, 100, 0, 400, 400),
    few(down).map((name, i) => text(94, (400 * (i + 0.5)) / rows + 4, shortened(`${name}`, 14), "end")),
    few(across).map((name, j) => text(0, 0, shortened(`${name}`, 14), "end", { transform: `translate(${104 + (400 * (j + 0.5)) / cols} 406) rotate(-90)` })));
  const labels = (names) => few(names).map((name) => h("span.clip", { title: name }, name));
  const isCrowded = across?.join("").length > 30;
  const map = h(square ? "div.heat.square" : "div.heat", h("div.down", labels(down)), canvas, h(isCrowded ? "div.across.upright" : "div.across", labels(across)));
  return savable(name, map, draw);
}
