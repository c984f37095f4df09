// The settings panel. It sends only what the reader has changed, and the service alone judges the values.

import { capital, el, fill, short } from "./dom.js";
import { Setting, forms, spoken } from "./fields.js";
import { reveal } from "./folds.js";

const valueAt = (start, path) => path.split(".").reduce((value, key) => value?.[key], start) ?? null;
const isEdited = (field) => field.saved !== undefined && field.text !== field.saved;
const hasEdits = (setting) => setting.fields.some(isEdited);
const hasOwnBox = ({ kind }) => kind === "model" || kind === "span";
const asNumber = (text) => Number(text.replace("−", "-"));

// A field's text as the service takes it. Text that is no number gives NaN.
function read({ spec: { kind }, text }) {
  if (kind === "flag") return text === "true";
  if (kind === "indices") return text.split(/[\s,]+/).filter(Boolean).map(asNumber);
  return kind === "text" ? text : asNumber(text);
}

// A list begins with a blank only if the setting may have no value. The molecules are listed once they are known.
function forPanel(spec) {
  const isList = spec.key === "molecule" || (spec.choices.length > 0 && spec.kind !== "model");
  return isList && spec.default === null ? { ...spec, choices: [{ value: "", label: capital(spec.blank || "none") }, ...spec.choices] } : spec;
}

export class SettingsPanel {
  #settings = [];
  #shape = null; // the protocol and the units that the fields were built for
  #start = null;
  #molecules = [];

  // `send` takes a change to the service. `rangePicker` is the figure on which a range can be dragged.
  constructor(form, send, rangePicker) {
    Object.assign(this, { form, send, rangePicker });
    this.body = el("div", { class: "groups" });
    this.refusal = el("p", { class: "refusal", role: "alert" });
    this.state = el("span", { class: "quiet", role: "status" });
    const discard = el("button", { type: "button", click: () => this.#discard() }, "Discard");
    this.footer = el("div", { class: "apply" }, el("button", { class: "primary" }, "Apply"), discard, this.state, this.refusal);
    this.rescale = el("input", { type: "checkbox", change: () => this.#rescaleForce() });
    this.rescaleWords = el("span");
    this.rescaleOffer = el("label", { class: "offer", hidden: true }, this.rescale, this.rescaleWords);
    this.footer.classList.add("changes");
    this.lock = el("fieldset", { class: "lock" }, this.body);
    form.append(this.lock, this.footer);
    form.addEventListener("input", (event) => this.#onInput(event.target));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#apply();
    });
  }

  // Fields that the reader has edited keep their text.
  show({ start, channels }, readOnly) {
    this.lock.disabled = readOnly;
    if (!start) return;
    const shape = JSON.stringify([start.protocol, start.units]);
    if (shape !== this.#shape) this.#build(start);
    [this.#shape, this.#start, this.hasForce] = [shape, start, channels.includes("force")];
    this.#offerMolecules();
    for (const setting of this.#settings) if (!hasEdits(setting)) this.#load(setting);
    this.#update();
  }

  showMolecules(indices) {
    this.#molecules = indices;
    this.#offerMolecules();
  }

  // Whether the panel has a field for this setting, named as in a finding.
  has(key) {
    return Boolean(this.#setting(key));
  }

  open(key) {
    reveal(this.#setting(key).fields[0].control);
  }

  // In the run's own unit of length. It waits for Apply, like a typed one.
  proposeRange(range) {
    const decimals = Math.min(20, Math.max(0, 3 - Math.floor(Math.log10(range[1] - range[0]))));
    range.forEach((end, place) => (this.#setting("range").fields[place].text = Number(end.toFixed(decimals))));
    this.#update();
  }

  get #fields() {
    return this.#settings.flatMap((setting) => setting.fields);
  }

  #setting(key) {
    return this.#settings.find((setting) => setting.key === key);
  }

  // A box for each group of plain settings, and then one for each setting that has several fields.
  #build({ protocol, units }) {
    const made = (specs, prefix) => specs.filter(({ protocols }) => protocols.includes(protocol))
      .map((spec) => new Setting(forPanel(spec), prefix + spec.key, units));
    this.#settings = [...made(forms.start, ""), ...made(forms.settings, "settings.")];
    const box = (title, key, ...content) => el("fieldset", { "data-group": key }, el("legend", {}, title), content);
    const plain = Map.groupBy(this.#settings.filter(({ spec }) => !hasOwnBox(spec)), ({ spec }) => spec.group);
    const groups = [...new Set([...forms.groups, ...plain.keys()])].filter((group) => plain.has(group));
    const own = this.#settings.filter(({ spec }) => hasOwnBox(spec)).sort((one, other) => (one.key === "range") - (other.key === "range"));
    this.body.replaceChildren(
      ...groups.map((group) => box(group || "Further settings", null, plain.get(group).map(({ rows }) => rows))),
      ...own.map(({ key, spec, rows }) => box(spec.label, key, rows, key === "range" && this.rangePicker.card)),
    );
    this.#setting("stiffness").rows[0].append(this.rescaleOffer);
  }

  #offerMolecules() {
    const indices = new Set([...this.#molecules, this.#start?.settings.molecule ?? []].flat());
    const choices = [...indices].map((index) => ({ value: index, label: `Molecule ${index}` }));
    this.#setting("molecule")?.fields[0].offer([{ value: "", label: "The latest" }, ...choices]);
  }

  #load(setting) {
    setting.textsOf(valueAt(this.#start, setting.path)).forEach((text, place) => {
      const field = setting.fields[place];
      if (field.text !== text) field.text = text; // the same text again would move the caret
      field.saved = field.text;
    });
    setting.showParts();
  }

  #onInput(control) {
    this.#fields.find((field) => field.control === control)?.refuse();
    if (control.name === "stiffness" && this.rescale.checked) this.#rescaleForce();
    if (control.name === "settings.force_scale") this.rescale.checked = false;
    fill(this.state);
    this.#update();
  }

  // Show what the edits would do, and whether any wait to be applied.
  #update() {
    const ratio = this.#stiffnessRatio();
    this.rescaleOffer.hidden = ratio === 1;
    if (ratio === 1) this.rescale.checked = false;
    fill(this.rescaleWords, `Rescale the force by ${short(ratio)} too. Do so if it was worked out from the old stiffness.`);
    const range = this.#setting("range");
    const ends = range && hasEdits(range) ? range.value(read) : null;
    this.rangePicker.propose(ends?.length === 2 && ends.every(Number.isFinite) ? ends : null);
    const edited = this.#settings.some(hasEdits);
    this.footer.classList.toggle("pending", edited);
    if (edited) fill(this.state, "Not applied yet.");
  }

  // The typed stiffness over the one in force, or 1 where there is no force to rescale.
  #stiffnessRatio() {
    const typed = this.#setting("stiffness").value(read);
    return this.hasForce && this.#start.stiffness && typed > 0 ? typed / this.#start.stiffness : 1;
  }

  #rescaleForce() {
    const factor = this.rescale.checked ? this.#stiffnessRatio() : 1;
    const scale = this.#start.settings.force_scale;
    this.#setting("force_scale").fields[0].text = factor === 1 ? scale : Number((scale * factor).toPrecision(6));
    this.#update();
  }

  #discard() {
    for (const field of this.#fields) field.refuse();
    for (const setting of this.#settings) this.#load(setting);
    fill(this.refusal);
    fill(this.state);
    this.#update();
  }

  // The body of the request.
  #changes() {
    const changes = { settings: {} };
    for (const setting of this.#settings.filter(hasEdits)) {
      (setting.path === setting.key ? changes : changes.settings)[setting.key] = setting.value(read);
    }
    return changes;
  }

  async #apply() {
    for (const field of this.#fields) field.refuse();
    fill(this.refusal);
    if (!this.#settings.some(hasEdits)) return fill(this.state, "Nothing has changed.");
    const faults = this.#typingFaults();
    if (faults.length) return this.#showRefusals(faults);
    fill(this.state, "Applying…");
    try {
      await this.send(this.#changes());
      this.#discard();
      fill(this.state, "Applied.");
    } catch (error) {
      this.#showRefusals(this.#causesIn(error));
    }
  }

  #typingFaults() {
    const isUnread = (field) => [read(field)].flat().some((value) => typeof value === "number" && !Number.isFinite(value));
    const how = ({ spec }) => (spec.kind === "indices" ? "Type whole numbers, with commas between them." : "Type a plain number, with a decimal point and no unit.");
    const spans = this.#settings.filter(({ spec, fields }) => spec.kind === "span" && fields.some(({ text }) => text));
    return [
      ...this.#settings.flatMap(({ shown }) => shown).filter(isUnread).map((field) => [field, how(field)]),
      ...spans.flatMap(({ fields }) => fields).filter(({ text }) => !text).map((field) => [field, "Give both ends, or leave both empty."]),
    ];
  }

  // Pairs of a field, or null for none, and what is wrong with it.
  #causesIn({ message, causes = [["", message]] }) {
    return causes.map(([path, cause]) => (path ? [this.#fieldAt(path), `${capital(spoken(cause))}.`] : [null, cause]));
  }

  // The field that a refusal's path means. A path that names no setting means the edited one, if there is but one.
  // One that names no part of a setting means the first part that is needed and empty, or else the first field.
  #fieldAt(path) {
    const edited = this.#settings.filter(hasEdits);
    const setting = this.#settings.find((each) => `${path}.`.startsWith(`${each.path}.`)) ?? (edited.length === 1 ? edited[0] : null);
    const shown = setting?.shown ?? [];
    const last = (dotted) => dotted.split(".").at(-1);
    return shown.find((field) => last(field.path) === last(path)) ?? shown.find(({ text, control }) => !text && control.placeholder === "") ?? shown[0];
  }

  #showRefusals(causes) {
    for (const [field, cause] of causes) field?.refuse(cause);
    fill(this.refusal, causes.filter(([field]) => !field).map(([, cause]) => cause).join(" "));
    fill(this.state, "Nothing was changed.");
    const first = causes.find(([field]) => field)?.[0];
    if (first) reveal(first.control);
  }
}
