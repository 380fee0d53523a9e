// Form fields for the API's parameters, made from its specification.

import { spec } from "./api.js";
import { h, prose } from "./dom.js";

function field(name, schema, schemas) {
  const named = [schema, ...(schema.oneOf ?? [])].find((option) => option.$ref);
  const target = named ? schemas[named.$ref.split("/").pop()] : schema;
  const choices = target.enum ?? ([target.type].flat().includes("boolean") ? ["true", "false"] : null);
  const input = choices
    ? h("select", { name }, h("option", { value: "" }, "default"), choices.map((choice) => h("option", choice)))
    : h("input", { name, type: target.format === "binary" ? "file" : "text", autocomplete: "off" });
  const help = (schema.description ?? named?.description ?? target.description ?? "").split(/(?<=\.)\s/)[0];
  return h("label.field", name, input, h("small", prose(help)));
}

/**
 * Returns the fields for reading a file, and those for a job. The names in `shown` are left out,
 * since the page has its own fields for them.
 */
export async function options(shown) {
  const { schemas } = (await spec()).components;
  const [reading, job] = [schemas.MatrixForm.properties, schemas.JobForm.properties];
  const fields = (properties, wanted) =>
    Object.entries(properties)
      .filter(([name]) => !shown.includes(name) && wanted(name))
      .sort(([, a], [, b]) => (a.format === "binary") - (b.format === "binary"))
      .map(([name, schema]) => field(name, schema, schemas));
  return [fields(reading, () => true), fields(job, (name) => !(name in reading) && !name.endsWith("_id"))];
}

/** The fields of a form that have been filled in. */
export function given(form) {
  const data = new FormData();
  for (const [name, value] of new FormData(form)) {
    if (value instanceof File ? value.name : value.trim()) data.append(name, value);
  }
  return data;
}
