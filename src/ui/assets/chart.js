// Line charts.

import { fill, h, number, svg } from "./dom.js";

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [230, 58, 18, 10, 38];
const COLOURS = 6;

function evenTicks(low, high, count, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
}

/** Within a decade, round numbers; over a few, 1, 2 and 5 of each; beyond that, powers of ten. */
function logTicks(low, high) {
  const decades = Math.log10(high / low);
  if (decades < 1) return evenTicks(low, high, 5);
  const powers = evenTicks(Math.floor(Math.log10(low)), Math.log10(high), 6, 1).map((power) => 10 ** power);
  return powers.flatMap((power) => (decades < 2.5 ? [power, 2 * power, 5 * power] : power)).filter((tick) => tick >= low && tick <= high);
}

function extent(values) {
  const [low, high] = values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
  return high - low > 1e-9 * Math.max(1e-300, Math.abs(high)) ? [low, high] : [low - 0.5, high + 0.5];
}

function draw(width, { label, xName, series, log, whole }) {
  const scale = log ? Math.log10 : (y) => y;
  const lines = series.map((line) => line.points.filter(([, y]) => y != null && (!log || y > 0)));
  if (!lines.some((points) => points.length)) return h("p.soft", "Nothing to show yet.");
  const [left, right] = extent(lines.flat().map(([x]) => x));
  const [least, most] = extent(lines.flat().map(([, y]) => scale(y)));
  const [low, high] = [least - 0.05 * (most - least), most + 0.05 * (most - least)];
  const px = (x) => LEFT + ((x - left) / (right - left)) * (width - LEFT - RIGHT);
  const py = (y) => HEIGHT - BOTTOM - ((scale(y) - low) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const path = (points, at) =>
    svg("g", { style: { color: `var(--s${at % COLOURS})` } },
      svg("polyline", {
        points: points.map(([x, y]) => `${px(x).toFixed(1)},${py(y).toFixed(1)}`).join(" "),
        "stroke-dasharray": at >= COLOURS && "5 4",
      }),
      (points.length <= 20 ? points : points.slice(-1)).map(([x, y]) => svg("circle", { cx: px(x), cy: py(y), r: 3 })));
  return svg("svg", { class: "chart", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label },
    (log ? logTicks(10 ** low, 10 ** high) : evenTicks(low, high, 5)).map((tick) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: py(tick), y2: py(tick) }),
      svg("text", { x: LEFT - 8, y: py(tick) + 4, "text-anchor": "end" }, number(tick)),
    ]),
    evenTicks(left, right, width / 80, whole ? 1 : 0).map((tick) =>
      svg("text", { x: px(tick), y: HEIGHT - BOTTOM + 18, "text-anchor": "middle" }, number(tick))),
    svg("text", { x: (LEFT + width - RIGHT) / 2, y: HEIGHT - 3, "text-anchor": "middle" }, xName),
    lines.map(path));
}

/** `show` takes `{label, xName, series: [{name, points: [[x, y]]}], log, whole}`. */
export function chart(first = null) {
  let [data, width] = [first, 0];
  const [plot, legend] = [h("div"), h("ul.row.legend")];
  const redraw = () => {
    if (!data || !width) return;
    const entry = (line, at) => h("li", h("span", { style: { color: `var(--s${at % COLOURS})` } }, at < COLOURS ? "━" : "┅"), h("span.clip", line.name));
    fill(plot, draw(width, data));
    fill(legend, data.series.length > 1 && data.series.map(entry));
  };
  new ResizeObserver(() => {
    if (plot.clientWidth === width) return;
    width = plot.clientWidth;
    requestAnimationFrame(redraw);
  }).observe(plot);
  const show = (next) => {
    data = next;
    redraw();
  };
  return { element: h("figure", plot, legend), show };
}
