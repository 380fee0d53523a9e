// Talks to the service, and asks for a key if it wants one.

import { failure, h } from "./dom.js";

/**
 * The service's base URL, which behind a proxy may have a path prefix. A job's links already
 * include the prefix.
 */
export const base = new URL("..", import.meta.url);

const key = () => sessionStorage.getItem("key");
const keyButton = document.getElementById("key");
keyButton.hidden = !key();
keyButton.addEventListener("click", () => {
  sessionStorage.removeItem("key");
  location.reload();
});

export const hasKey = () => Boolean(key());

let asking = null;

function askForKey(problem) {
  asking ??= new Promise((resolve) => {
    const input = h("input", { type: "password", name: "key", required: true, pattern: "[ -~]+", autocomplete: "off" });
    const onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("key", input.value.trim());
      keyButton.hidden = false;
      dialog.remove();
      asking = null;
      resolve();
    };
    const form = h("form.stack", { onsubmit },
      h("h2", "This service needs an API key"),
      hasKey() && failure(problem.detail),
      h("label.field", "Key", input, h("small", "It is kept until you close this tab.")),
      h("button.primary", "Continue"));
    const dialog = h("dialog", { onclose: () => dialog.showModal() }, form);
    document.body.append(dialog);
    dialog.showModal();
  });
  return asking;
}

/**
 * Sends a request, and asks for a key if one is needed. An error status throws the service's own
 * message.
 */
export async function send(path, options = {}) {
  for (;;) {
    const used = key();
    const response = await fetch(new URL(path, base), { ...options, headers: used ? { Authorization: `Bearer ${used}` } : {} });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({ detail: `the service answered ${response.status}` }));
    if (response.status !== 401) throw Object.assign(new Error(problem.detail), { status: response.status });
    if (key() === used) await askForKey(problem);
  }
}

export const get = async (path) => (await send(path)).json();
export const post = async (path, body) => (await send(path, { method: "POST", body })).json();
export const isFinal = (job) => job.finished_at != null;

let specification = null;
export const spec = async () => (specification ??= await get("openapi.json"));

/**
 * Calls `step` until it returns true or `signal` aborts. While it fails, `show` gets the reason.
 */
export async function poll(signal, milliseconds, show, step) {
  while (!signal.aborted) {
    try {
      const done = await step();
      show(null);
      if (done) return;
    } catch (error) {
      show(failure(error.status ? error.message : `Waiting for the service: ${error.message}`));
      if (error.status < 500) return;
    }
    await new Promise((resolve) => setTimeout(resolve, document.hidden ? 10 * milliseconds : milliseconds));
  }
}
