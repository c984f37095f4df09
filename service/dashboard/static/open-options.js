// The form of the reading options. Each field is named after its option of `workscape analyze`.

import { PROTOCOLS, el } from "./dom.js";
import { Setting, forms } from "./fields.js";

const YES_OR_NO = [{ value: true, label: "Yes" }, { value: false, label: "No" }];
const UNITS = { length: "length unit", force: "force unit" }; // which they are is for the files and the form to say

// The kinds of option that are set among the files, and in the table of columns.
export const namesFiles = ({ kind }) => kind === "path" || kind === "paths";
export const namesColumns = ({ kind }) => kind === "names" || kind === "pairs";

// Any option may be left to the files, so a list begins with a blank, and a flag is a list too.
function leftOpen(option) {
  const { kind, blank, example, help } = option;
  if (kind === "model" || kind === "span") return option;
  const choices = kind === "flag" ? YES_OR_NO : option.choices;
  const unit = kind === "quantity" ? "" : option.unit; // a quantity may be typed with any
  if (!choices.length) return { ...option, unit, help: example ? `${help} Example: ${example}.` : help };
  const usual = blank || option.default;
  const words = choices.find(({ value }) => value === usual)?.label ?? usual ?? "none";
  return { ...option, choices: [{ value: "", label: `Default: ${words}` }, ...choices] };
}

export class OptionsForm {
  #settings = forms.options.filter((option) => !namesFiles(option) && !namesColumns(option)).map((option) => new Setting(leftOpen(option), option.key, UNITS));
  #nodes = new Map(this.#settings.map((setting) => [setting, el("div", { class: "setting" }, setting.rows)]));
  #found = forms.default_protocol; // the protocol that the files were last read as

  constructor() {
    const fields = (settings) => el("div", { class: "fields" }, settings.map((setting) => this.#nodes.get(setting)));
    const protocol = this.#setting("protocol");
    const everyday = new Set([protocol, ...this.#settings.filter(({ spec }) => spec.everyday)]);
    const groups = Map.groupBy(this.#settings.filter((setting) => !everyday.has(setting)), ({ spec }) => spec.group || "Further settings");
    this.node = el("section", { class: "card options", change: () => this.#showApplicable() },
      el("h2", {}, "The experiment"),
      fields([...everyday]),
      [...groups].map(([heading, settings]) => el("details", {}, el("summary", {}, heading), fields(settings))),
    );
    this.#showApplicable();
  }

  // What was typed goes as it is, so that the readers judge it as they would a command's.
  values() {
    const read = ({ spec, text }) => (spec.kind === "flag" ? text === "true" : text);
    const asTyped = (parts) => Object.entries(parts).map((pair) => pair.join("=")).join(",") || {};
    const options = {};
    for (const setting of this.#settings.filter((each) => this.#applies(each))) {
      const value = setting.value(read);
      if (value !== null) options[setting.key] = setting.spec.kind === "model" ? asTyped(value) : value;
    }
    return options;
  }

  // What the files say, from a preview.
  show({ calibration, protocol }) {
    for (const { key, spec, fields } of this.#settings) {
      if (spec.kind === "quantity") fields[0].control.placeholder = calibration[key] ? `${calibration[key]}, from the file` : "";
    }
    this.#found = protocol ?? this.#found;
    this.#setting("protocol").fields[0].control.options[0].text = `Default: ${PROTOCOLS[this.#found]}`;
    this.#showApplicable();
  }

  has(key) {
    return Boolean(this.#setting(key)) && this.#applies(this.#setting(key));
  }

  focus(key) {
    const { control } = this.#setting(key).fields[0];
    control.closest("details")?.setAttribute("open", "");
    control.focus();
  }

  #setting(key) {
    return this.#settings.find((setting) => setting.key === key);
  }

  // While the protocol is left to the files, whatever was typed stays: what is sent must not depend on the answer.
  #applies({ spec, shown }) {
    const chosen = this.#setting("protocol").fields[0].text;
    return spec.protocols.includes(chosen || this.#found) || (!chosen && shown.some((field) => field.text));
  }

  #showApplicable() {
    for (const [setting, node] of this.#nodes) node.hidden = !this.#applies(setting);
    for (const fold of this.node.querySelectorAll("details")) fold.hidden = !fold.querySelector(".setting:not([hidden])");
  }
}
