// Shows the view that the address names.

import { compare } from "./compare.js";
import { fill } from "./dom.js";
import { job } from "./job.js";
import { list } from "./list.js";
import { newJob } from "./new-job.js";

const view = document.getElementById("view");
let leaving = null;

function show() {
  // Focus follows a change of view, for those who use the keyboard.
  if (leaving) view.focus({ preventScroll: true });
  leaving?.abort();
  leaving = new AbortController();
  const [kind, ...ids] = location.hash.slice(1).split("/").map(encodeURIComponent);
  const make = new Map([["job", job], ["compare", compare]]).get(ids.length ? kind : "") ?? newJob;
  fill(view, make(ids, leaving.signal));
  scrollTo(0, 0);
}

addEventListener("hashchange", show);
show();
list(document.getElementById("jobs"));
