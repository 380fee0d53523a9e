// Line charts.

import { drawing, evenTicks, grid, joined, logTicks, text } from "./axes.js";
import { fill, h, number, svg } from "./dom.js";
import { savable } from "./save.js";

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [230, 58, 18, 10, 38];
const COLOURS = 6;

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
        points: joined(points.map(([x, y]) => [px(x), py(y)])),
        "stroke-dasharray": at >= COLOURS && "5 4",
      }),
      (points.length <= 20 ? points : points.slice(-1)).map(([x, y]) => svg("circle", { cx: px(x), cy: py(y), r: 3 })));
  return drawing(width, HEIGHT, label,
    grid(log ? logTicks(10 ** low, 10 ** high) : evenTicks(low, high, 5), LEFT, width - RIGHT, py),
    evenTicks(left, right, width / 80, whole ? 1 : 0).map((tick) => text(px(tick), HEIGHT - BOTTOM + 18, number(tick))),
    text((LEFT + width - RIGHT) / 2, HEIGHT - 3, xName),
    lines.map(path));
}

/**
 * Makes a line chart, which is saved under the file name `name`. Its `show` takes `{label, xName,
 * series: [{name, points: [[x, y]]}], log, whole}`, where `whole` keeps the ticks of x at integers.
 */
export function chart(name, first = null) {
  let [data, width] = [first, 0];
  const [plot, legend] = [h("div"), h("ul.row.legend")];
  const redraw = () => {
    if (!data || !width) return;
    const entry = (line, at) => h("li", h("span", { style: { color: `var(--s${at % COLOURS})` } }, at < COLOURS ? "━" : "┅"), h("span.clip", line.name));
    fill(plot, draw(width, data));
    fill(legend, data.series.length > 1 && data.series.map(entry));
  };
  function withNames() {
    const named = (line, at) => text(width - RIGHT, TOP + 14 * (at + 1), line.name, "end", { style: { fill: `var(--s${at % COLOURS})` } });
    const drawn = draw(width, data);
    drawn.append(...data.series.map(named));
    return drawn;
  }
  new ResizeObserver(() => {
    if (plot.clientWidth === width) return;
    width = plot.clientWidth;
    requestAnimationFrame(redraw);
  }).observe(plot);
  const show = (next) => {
    data = next;
    redraw();
  };
  return { element: h("div", savable(name, plot, withNames), legend), show };
}
