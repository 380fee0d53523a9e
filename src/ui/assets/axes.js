// What all drawings share: the canvas, the colours and round numbers.

import { number, svg } from "./dom.js";

const NAMED_COLOURS = 6;

export const colour = (k) => (k < NAMED_COLOURS ? `var(--s${k})` : `hsl(${(137.5 * k) % 360} 55% ${k % 2 ? 42 : 62}%)`);
export const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), Number.MIN_VALUE);
export const shortened = (label, most) => (label.length > most ? `${[...label].slice(0, most - 1).join("")}…` : label);

export const drawing = (width, height, label, ...children) =>
  svg("svg", { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label }, children);
export const text = (x, y, words, anchor = "middle", more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, words);
export const box = (x, y, width, height, fill, title = null) =>
  svg("rect", { x, y, width, height: Math.max(0, height), style: { fill } }, title && svg("title", {}, title));
export const joined = (points) => points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

/** A line across the plot at each tick, with its value to the left. */
export const grid = (ticks, left, right, py, name = number) =>
  ticks.map((tick) => [svg("line", { x1: left, x2: right, y1: py(tick), y2: py(tick) }), text(left - 6, py(tick) + 4, name(tick), "end")]);

export function evenTicks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least, 1e-300);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
}

/**
 * Ticks for a log axis: even steps within one decade, 1, 2 and 5 in each of a few decades, and
 * otherwise powers of ten.
 */
export function logTicks(low, high) {
  const decades = Math.log10(high / low);
  if (decades < 1) return evenTicks(low, high, 5);
  const powers = evenTicks(Math.floor(Math.log10(low)), Math.log10(high), 6, 1).map((power) => 10 ** power);
  return powers.flatMap((power) => (decades < 2.5 ? [power, 2 * power, 5 * power] : power)).filter((tick) => tick >= low && tick <= high);
}
