// Saves a figure as a file of its own.

import { h, svg } from "./dom.js";

const LOOKS = ["fill", "fill-opacity", "stroke", "stroke-width", "font-size", "font-weight", "font-family"];

/** A copy of a drawing on the page that needs no style sheet. */
function standalone(drawing) {
  const copy = drawing.cloneNode(true);
  const [shown, copied] = [drawing, copy].map((root) => [...root.querySelectorAll("*")]);
  copied.forEach((element, at) => {
    const style = getComputedStyle(shown[at]);
    element.removeAttribute("style");
    LOOKS.forEach((name) => element.setAttribute(name, style.getPropertyValue(name)));
  });
  copy.prepend(svg("rect", { width: "100%", height: "100%", fill: getComputedStyle(drawing.closest(".card")).backgroundColor }));
  return copy;
}

export function save(name, blob) {
  const url = URL.createObjectURL(blob);
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

/**
 * Wraps `element` in a figure with a button that saves it as SVG. If the element holds no SVG,
 * `draw` must make one of what it shows.
 */
export function savable(name, element, draw = null) {
  const onclick = () => {
    const drawing = draw ? figure.appendChild(draw()) : element.closest("svg") ?? element.querySelector("svg");
    if (!drawing) return;
    // XML has no place for control characters, which a label may hold.
    const text = new XMLSerializer().serializeToString(standalone(drawing)).replace(/[\0-\x08\v\f\x0e-\x1f]/g, " ")
      .replaceAll("<image data-href=", "<image href=");
    if (draw) drawing.remove();
    save(`${name}.svg`, new Blob([text], { type: "image/svg+xml" }));
  };
  const figure = h("figure.savable", element, h("button.quiet.save", { onclick, "aria-label": `Save ${name} as SVG` }, "Save SVG"));
  return figure;
}
