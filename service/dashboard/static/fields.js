// The fields of both forms: a run's settings, and the options for opening files. The service says which there are.

import { request } from "./api.js";
import { PROTOCOLS, el, fill } from "./dom.js";

const UNNAMED = "unnamed"; // the choice of a model that has no name
const RETRY = 1500; // ms

// The answer of api/v1/forms.
export const forms = {};

// Resolves once the service has answered. Meanwhile the watch on the connection says what is wrong.
export async function loadForms() {
  while (!forms.protocols) {
    Object.assign(forms, await request("api/v1/forms").catch(() => new Promise((resolve) => setTimeout(resolve, RETRY))));
  }
  for (const { name, label } of forms.protocols) PROTOCOLS[name] = label;
}

// The declaration of a setting or an option.
export const declared = (key) => forms.options.find((option) => option.key === key);

// A setting's name within a sentence.
export const spoken = (key) => key.replaceAll("_", " ");

// A setting's value in a line of text.
export function valueWords(value) {
  if (value == null || value.length === 0) return "none";
  if (typeof value === "boolean") return value ? "on" : "off";
  if (Array.isArray(value)) return value.map(valueWords).join(", ");
  if (typeof value !== "object") return String(value).replace(/^-/, "−");
  const given = Object.entries(value).filter(([, inner]) => inner != null);
  return given.map(([key, inner]) => (key === "model" ? inner : `${spoken(key)} ${valueWords(inner)}`)).join(", ");
}

// One control with its label, its help and the place for a refusal. `path` is its name in the form.
// `units` has the words for the run's own units of `length` and `force`.
export class Field {
  constructor(spec, path, units) {
    Object.assign(this, { spec, path });
    const id = `field-${path.replaceAll(".", "-")}`;
    const common = { id, name: path, "aria-describedby": `${id}-hint ${id}-refusal` };
    // A number is typed as text, since a number input hides what it cannot read and so would pass for empty.
    const typed = { type: "text", autocomplete: "off", autocapitalize: "off", spellcheck: "false", placeholder: blankWords(spec) };
    this.control = spec.choices.length ? el("select", common) : el("input", { ...common, ...(spec.kind === "flag" ? { type: "checkbox" } : typed) });
    if (spec.choices.length) this.offer(spec.choices);
    this.refusal = el("p", { id: `${id}-refusal`, class: "refusal", role: "alert" });
    const unit = spec.unit.replace("{length}", units.length).replace("{force}", units.force ?? "pN");
    this.row = el("div", { class: "field" },
      el("label", { for: id }, spec.label, unit && el("span", { class: "quiet" }, ` (${unit})`)),
      this.control,
      el("small", { id: `${id}-hint`, class: "quiet" }, spec.help),
      this.refusal,
    );
  }

  offer(choices) {
    const chosen = this.control.value;
    fill(this.control, choices.map(({ value, label }) => el("option", { value: String(value) }, label)));
    if (chosen) this.control.value = chosen;
  }

  get text() {
    return this.control.type === "checkbox" ? String(this.control.checked) : this.control.value.trim();
  }

  set text(text) {
    if (this.control.type === "checkbox") this.control.checked = text === "true";
    else this.control.value = text;
  }

  refuse(cause = "") {
    fill(this.refusal, cause);
    this.control.setAttribute("aria-invalid", String(Boolean(cause)));
  }
}

const blankWords = ({ blank, default: value }) => blank || (value === null ? "" : valueWords(value));

// A setting or an option. A span has a field for each end. A model has one that chooses it, and one for each part.
export class Setting {
  constructor(spec, path, units) {
    Object.assign(this, { spec, path, key: spec.key });
    const field = (key, own) => new Field(own, `${path}.${key}`, units);
    if (spec.kind === "span") {
      this.fields = ["from", "to"].map((end, place) => field(place, { ...spec, label: `${spec.label} ${end}`, help: place ? "" : spec.help }));
    } else if (spec.kind === "model") {
      const choices = [{ value: "", label: "None" }, ...spec.choices.map(({ value, label }) => ({ value: value ?? UNNAMED, label }))];
      if (!spec.choices.length) choices.push({ value: UNNAMED, label: "Given" });
      this.fields = [field("model", { ...spec, kind: "text", choices }), ...spec.parts.map((part) => field(part.key, part))];
      this.fields[0].control.addEventListener("input", () => this.showParts());
      this.showParts();
    } else this.fields = [new Field(spec, path, units)];
  }

  get rows() {
    return this.fields.map((field) => field.row);
  }

  get shown() {
    return this.fields.filter((field) => !field.row.hidden);
  }

  // Show the parts that the chosen model takes.
  showParts() {
    if (this.spec.kind !== "model") return;
    const [{ text }, ...parts] = this.fields;
    const model = text === UNNAMED ? null : text;
    for (const { spec, row, control } of parts) {
      row.hidden = !spec.models.includes(model);
      control.placeholder = spec.supplied_by.includes(model) ? "as the model" : blankWords(spec);
    }
  }

  // The text of each field for a value of the setting.
  textsOf(value) {
    const { kind, parts } = this.spec;
    const ofModel = () => [value && (value.model ?? UNNAMED), ...parts.map(({ key }) => value?.[key])];
    const values = kind === "model" ? ofModel() : kind === "span" ? value ?? [null, null] : [kind === "flag" ? Boolean(value) : value];
    return values.map((each) => (Array.isArray(each) ? each.join(", ") : String(each ?? "")));
  }

  // Null if nothing is given. `read` turns a field that is not empty into its value.
  value(read) {
    const given = this.shown.filter((field) => field.text);
    if (!given.length) return null;
    if (this.spec.kind === "span") return given.map(read);
    if (this.spec.kind !== "model") return read(given[0]);
    const [{ text: model }, ...parts] = given;
    return Object.fromEntries([...(model === UNNAMED ? [] : [["model", model]]), ...parts.map((part) => [part.spec.key, read(part)])]);
  }
}
