// The API's reference, made from its specification.

import { base, spec } from "./api.js";
import { card, failure, fill, h, prose, table } from "./dom.js";

/** A schema's type, with links to those that it names. */
function type(schema = {}) {
  const either = (options) => options.flatMap((option, at) => (at ? [" | ", option] : [option]));
  const name = schema.$ref?.split("/").pop();
  if (name) return h("a", { href: `#${name}` }, name);
  if (schema.oneOf) return either(schema.oneOf.map(type));
  if (schema.enum) return either(schema.enum.map((value) => h("code", value)));
  if (schema.format === "binary") return "file";
  return either([schema.type ?? "any"].flat().map((name) => (name === "array" ? ["[", type(schema.items), "]"] : name)));
}

const about = (schema) => prose(schema.description ?? schema.oneOf?.find((option) => option.description)?.description);
const contents = (content = {}) => Object.entries(content).map(([media, { schema }]) => h("div", h("code", media), " ", type(schema)));

function operation({ method, path, operationId, summary, description, parameters = [], requestBody, responses }) {
  // A submission's query parameters are also the fields of its body, and are described there.
  const own = parameters.filter((parameter) => !requestBody || parameter.in !== "query");
  return h("section.card", { id: operationId },
    h("h2", h("code", `${method.toUpperCase()} ${path}`), " ", summary),
    description && h("p", prose(description)),
    own.length > 0 && table(["parameter", "in", "type", ""], own.map((each) => [each.name, each.in, type(each.schema), prose(each.description)]), "table.prose"),
    requestBody && h("div", h("h3", "Body"), contents(requestBody.content)),
    table(["answer", "", "content"], Object.entries(responses).map(([code, each]) => [code, prose(each.description), contents(each.content)]), "table.prose"));
}

function definition([name, schema]) {
  const fields = (schema.allOf ?? [schema]).flatMap((part) => (part.$ref ? [["all fields of", part]] : Object.entries(part.properties ?? {})));
  return h("section.card", { id: name },
    h("h2", name),
    schema.description && h("p", prose(schema.description)),
    fields.length ? table(["field", "type", ""], fields.map(([field, each]) => [field, type(each), about(each)]), "table.prose") : h("p", type(schema)));
}

const view = document.getElementById("view");
try {
  const { info, paths, components } = await spec();
  const operations = Object.entries(paths).flatMap(([path, methods]) => Object.entries(methods).map(([method, each]) => ({ path, method, ...each })));
  const link = ({ operationId, method, path }) => h("li.clip", h("a", { href: `#${operationId}` }, h("code", `${method.toUpperCase()} ${path}`)));
  fill(document.getElementById("contents"), card("Routes", h("ul", operations.map(link))));
  fill(view,
    h("div", h("h1", `${info.title} ${info.version}`), h("p.soft", info.description, ` The specification is at ${base.pathname}openapi.yaml.`)),
    operations.map(operation), h("h1", "Schemas"), Object.entries(components.schemas).map(definition));
  document.getElementById(location.hash.slice(1))?.scrollIntoView();
} catch (error) {
  fill(view, failure(error.message));
}
