// Builds elements. Strings only ever become text, so no label or name can turn into markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.entries(value).forEach((pair) => element.style.setProperty(...pair));
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

/** Replaces an element's children. Lists are flattened, and null and false are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(9).filter((child) => child != null && child !== false));
  return element;
}

/** `h("p.soft", {title}, "text")`. The attributes may be left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  return filled(element, rest[0]?.constructor === Object ? rest.shift() : {}, rest);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function number(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e7 || (size > 0 && size < 1e-3)) return value.toExponential(digits - 1).replace(/\.?0+e/, "e").replace("+", "");
  return size >= 10 ** digits ? Math.round(value).toString() : Number(value.toPrecision(digits)).toString();
}

export const words = (name) => name.replaceAll("_", " ");
export const card = (title, ...children) => h("section.card", h("h2", title), children);
export const status = (job) => h(`span.status.${job.status}`, job.status);
export const warnings = (list) => list.map((warning) => h("p.note", warning.message));
export const failure = (message) => h("p.note.error", { role: "alert" }, message);
export const title = (job) => job.name || job.matrix.name || `${job.matrix.rows}×${job.matrix.cols}`;

export function facts(pairs) {
  const shown = Object.entries(pairs).filter(([, value]) => value != null);
  return h("dl.facts", shown.map(([name, value]) => h("div", h("dt", name), h("dd", value))));
}

export function table(head, rows, selector = "table") {
  const row = ([first, ...rest]) => h("tr", h("th", { scope: "row" }, first), rest.map((cell) => h("td", cell)));
  const header = h("thead", h("tr", head.map((name) => h("th", { scope: "col" }, name))));
  return h("div.scroll", { tabindex: 0 }, h(selector, header, h("tbody", rows.map(row))));
}

/** A menu of `{value: text}`. */
export function menu(label, choices, onchange) {
  const options = Object.entries(choices).map(([value, text]) => h("option", { value }, text));
  return h("select", { "aria-label": label, onchange }, options);
}

/** Text from the specification, in which backticks mark code. */
export function prose(text = "") {
  return text.split("`").map((part, at) => (at % 2 ? h("code", part) : part));
}
