// A part or a usage, drawn as its field draws it.

import { box, drawing, evenTicks, grid, joined, largest, logTicks, shortened, text } from "./axes.js";
import { number, svg } from "./dom.js";
import { SUBSTITUTIONS } from "./labels.js";

const [WIDTH, LEFT, RIGHT, TOP] = [520, 50, 516, 10];
/** The colours that COSMIC uses for the six substitutions. */
const BASE_COLOURS = ["#03bcee", "var(--ink)", "#e32926", "#b5b4b4", "#a1ce63", "#ebb6b4"];
/** How many decades a profile's log axis spans below its largest species. */
const DECADES = 4;

const percent = (share) => `${number(100 * share, 2)}%`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const whisker = (x, y1, y2) => svg("line", { class: "interval", x1: x, x2: x, y1, y2 });
const upright = (x, y, words, size) => text(0, 0, words, "end", { transform: `translate(${x + 0.35 * size} ${y}) rotate(-90)`, style: { "font-size": `${size}px` } });

/**
 * Draws a mutational signature. The part has `name`, `colour` and `values`, and after a bootstrap
 * `low` and `high`.
 */
export function signature({ name, values, low, high }, kinds) {
  const [top, bottom, step, total] = [24, 112, (RIGHT - LEFT) / 96, sum(values) || 1];
  const most = largest(high ?? values) / total;
  const py = (share) => bottom - (share / most) * (bottom - top);
  const bar = ({ index, substitution, context }, at) => {
    const [x, y] = [LEFT + at * step, py(values[index] / total)];
    return [
      box(x + 0.5, y, step - 1, bottom - y, BASE_COLOURS[Math.floor(at / 16)], `${substitution} in ${context}: ${percent(values[index] / total)}`),
      low && whisker(x + step / 2, py(low[index] / total), py(high[index] / total)),
      upright(x + step / 2, bottom + 3, context, 5),
    ];
  };
  const heading = (substitution, at) => [box(LEFT + 16 * at * step + 0.5, 15, 16 * step - 1, 4, BASE_COLOURS[at]), text(LEFT + (16 * at + 8) * step, 11, substitution)];
  return drawing(WIDTH, 130, `${name} as a signature`, grid(evenTicks(0, most, 3), LEFT, RIGHT, py, percent), SUBSTITUTIONS.map(heading), kinds.map(bar));
}

/**
 * Draws a line over the x positions in `places`, with a band for its interval. Each of `pieces` is
 * an unbroken stretch of it, as a list of indices in rising order of x.
 */
function curve({ colour, values, low, high }, label, { places, pieces, ticks }, height) {
  const [first, last, bottom] = [places[pieces[0][0]], places[pieces.at(-1).at(-1)], height - 20];
  const [least, most] = [values.reduce((least, value) => Math.min(least, value), 0), largest(high ?? values)];
  const px = (place) => LEFT + ((place - first) / (last - first || 1)) * (RIGHT - LEFT);
  const py = (value) => bottom - ((value - least) / (most - least)) * (bottom - TOP);
  const draw = (piece) => {
    const points = (line) => piece.map((at) => [px(places[at]), py(line[at])]);
    return [
      low && svg("polygon", { points: joined([...points(low), ...points(high).reverse()]) }),
      piece.length > 1
        ? svg("polyline", { class: places.length > 250 && "thin", points: joined(points(values)) })
        : points(values).map(([cx, cy]) => svg("circle", { cx, cy, r: 1.5 })),
    ];
  };
  return drawing(WIDTH, height, label,
    grid(evenTicks(least, most, height / 35), LEFT, RIGHT, py),
    ticks.map(([place, name]) => text(px(place), height - 4, name, px(place) > RIGHT - 35 ? "end" : "middle")),
    svg("g", { style: { color: colour } }, pieces.map(draw)));
}

const rising = (places) => [...places.keys()].sort((a, b) => places[a] - places[b]);

export function spectrum(part, places) {
  const order = rising(places);
  const ticks = evenTicks(places[order[0]], places[order.at(-1)], 6).map((tick) => [tick, number(tick)]);
  return curve(part, `${part.name} as a spectrum`, { places, pieces: [order], ticks }, 150);
}

/**
 * Draws a usage over time. A long gap between samples, as between two campaigns, is shortened and
 * breaks the line.
 */
export function overTime(usage, times) {
  const [order, places, pieces] = [rising(times), [], []];
  const span = times[order.at(-1)] - times[order[0]];
  const longest = span * Math.max(1 / 40, 5 / times.length);
  order.forEach((at, n) => {
    const wait = times[at] - times[order[n - 1]];
    places[at] = n && places[order[n - 1]] + Math.min(wait, longest);
    if (!n || wait > longest) pieces.push([]);
    pieces.at(-1).push(at);
  });
  const tick = (share) => {
    const at = order.find((at) => places[at] >= share * places[order.at(-1)]);
    const time = new Date(times[at]).toISOString();
    return [places[at], span > 4 * 864e5 ? time.slice(0, 10) : time.slice(5, 16).replace("T", " ")];
  };
  return curve(usage, `${usage.name} over time`, { places, pieces, ticks: [0, 1 / 3, 2 / 3, 1].map(tick) }, 105);
}

/**
 * Draws a source profile as EPA's PMF does: bars on a log scale, and a dot for the share of each
 * species that is due to this source.
 */
export function profile({ name, colour, values, low, high }, species, shares) {
  const [right, bottom, most] = [RIGHT - 34, 120, largest(high ?? values)];
  const [step, floor] = [(right - LEFT) / species.length, most / 10 ** DECADES];
  const py = (value) => bottom - (Math.log10(Math.max(value, floor) / floor) / DECADES) * (bottom - TOP);
  const ofShare = (share) => bottom - share * (bottom - TOP);
  const bar = (label, at) => {
    const x = LEFT + (at + 0.5) * step;
    return [
      svg("g", { opacity: 0.55 }, box(x - 0.4 * step, py(values[at]), 0.8 * step, bottom - py(values[at]), colour, `${label}: ${number(values[at])}, ${percent(shares[at])} of the species`)),
      low && whisker(x, py(low[at]), py(high[at])),
      svg("circle", { cx: x, cy: ofShare(shares[at]), r: 2.2, style: { fill: "var(--bad)" } }),
      upright(x, bottom + 4, shortened(label, 16), Math.min(9, step)),
    ];
  };
  return drawing(WIDTH, 222, `${name} as a profile`,
    grid(logTicks(floor, most), LEFT, right, py),
    [0, 0.5, 1].map((share) => text(right + 3, ofShare(share) + 4, percent(share), "start", { style: { fill: "var(--bad)", "font-size": "10px" } })),
    species.map(bar),
    text(right, 219, "dots: this source's share of each species", "end", { style: { fill: "var(--bad)", "font-size": "10px" } }));
}

/** `entries` are pairs of a label and a value, the largest first. */
export function ranked({ name, colour }, entries) {
  const row = ([label, value], at) => [
    svg("g", { opacity: 0.3 }, box(0, 22 * at, (260 * value) / entries[0][1], 20, colour)),
    text(5, 22 * at + 14, shortened(label, 32), "start"), text(255, 22 * at + 14, number(value, 3), "end"),
  ];
  return drawing(260, 22 * entries.length, `${name} as a ranked list`, entries.map(row));
}

/**
 * A bar for each of `bars`, which have a `label` or null, and `shares` of the `components` that add
 * up to 1.
 */
export function stacked(components, bars) {
  const [width, bottom, isNamed] = [2 * WIDTH, 170, bars.length <= 80 && bars.every(({ label }) => label != null)];
  const [step, py] = [(width - LEFT) / bars.length, (share) => bottom - share * (bottom - TOP)];
  const bar = ({ label, shares }, at) => {
    let below = 0;
    const piece = (share, k) => share > 1e-3 &&
      box(LEFT + at * step, py((below += share)), step > 8 ? step - 1 : step, share * (bottom - TOP), components[k].colour, `${label ? `${label}, ` : ""}${components[k].name}: ${percent(share)}`);
    return [shares.map(piece), isNamed && upright(LEFT + (at + 0.5) * step, bottom + 4, shortened(label, 14), 11)];
  };
  const [top, across] = [bottom + (isNamed ? 100 : 12), 8];
  const key = ({ name, colour }, k) => {
    const [x, y] = [LEFT + ((k % across) * (width - LEFT)) / across, top + 18 * Math.floor(k / across)];
    return [box(x, y, 11, 11, colour), text(x + 15, y + 10, shortened(name, 15), "start")];
  };
  return drawing(width, top + 18 * Math.ceil(components.length / across), "Each sample's components, as stacked bars",
    grid([0, 0.5, 1], LEFT, width, py, percent), svg("g", { "shape-rendering": "crispEdges" }, bars.map(bar)), components.map(key));
}
