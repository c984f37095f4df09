// The first file's columns, each with its course, and what it is read as.

import { capital, el, fill, short } from "./dom.js";
import { choice } from "./forms.js";

const SVG = "http://www.w3.org/2000/svg";

export class ColumnsTable {
  #columns = [];
  #isChosen = false;
  #units = {};

  constructor(channels) {
    this.channels = channels;
    this.choices = [["", "Not read"], ...channels.map((name) => [name, name === "trap" ? "Trap position" : capital(name.replace("_", " "))])];
    this.source = el("p", { class: "quiet" });
    this.list = el("ul", { class: "columns" });
    this.node = el("section", { class: "card", hidden: true }, el("h2", {}, "Columns"), this.source, this.list);
  }

  // The options `map` and `unit`.
  values() {
    const read = this.#selects().map((select) => select.value);
    const unit = Object.fromEntries(Object.entries(this.#units).filter(([channel, text]) => text && read.includes(channel)));
    if (!this.#isChosen) return { unit };
    const column = (channel) => (read.includes(channel) ? this.#spelling(read.indexOf(channel)) : "_");
    return { unit, map: Object.fromEntries(this.channels.map((channel) => [channel, column(channel)])) };
  }

  // A sentence if two columns are given one channel.
  clash() {
    const twice = this.#selects().find((select, place, all) => select.value && all.findIndex((other) => other.value === select.value) < place);
    return twice && `Two columns are read as ${twice.selectedOptions[0].text.toLowerCase()}; change one of them.`;
  }

  focus() {
    this.#selects()[0]?.focus();
  }

  // With no columns, as when an option cannot be understood, the earlier ones stay so that they can be corrected.
  show({ file, format, columns }) {
    if (!columns.length) return;
    this.node.hidden = false;
    fill(this.source, `Of ${file}, which is ${format}. Each line is a column from its first row to its last.`);
    const names = (listed) => JSON.stringify(listed.map((column) => column.name));
    const kept = this.#isChosen && names(columns) === names(this.#columns) && this.#selects().map((select) => select.value);
    const looks = (listed) => JSON.stringify(listed.map((column) => ({ ...column, channel: null })));
    if (looks(columns) !== looks(this.#columns)) fill(this.list, columns.map((column, place) => this.#row(column, place)));
    this.#columns = columns;
    this.#selects().forEach((select, place) => (select.value = kept ? kept[place] : columns[place].channel ?? ""));
    this.#showUnits();
  }

  #selects() {
    return [...this.list.querySelectorAll("select")];
  }

  #showUnits() {
    for (const select of this.#selects()) {
      const input = select.nextElementSibling;
      input.disabled = ["", "segment"].includes(select.value);
      if (input !== document.activeElement) input.value = this.#units[select.value] ?? "";
    }
  }

  // Once the user has chosen, the table says it all: a channel that no column is given is not read.
  #choose() {
    this.#isChosen = true;
    this.#showUnits();
  }

  // A name holds in files whose columns are in another order, so it is used where it is unmistakable.
  #spelling(place) {
    const { name } = this.#columns[place];
    return /^[^#\d_]/.test(name) && this.#columns.filter((column) => column.name === name).length === 1 ? name : `#${place + 1}`;
  }

  #row(column, place) {
    const label = column.name || `Column ${place + 1}`;
    const select = choice(this.choices, "", { "aria-label": `Read ${label} as`, "data-key": `as ${place}`, change: () => this.#choose() });
    const unit = el("input", {
      type: "text", "aria-label": `Unit of ${label}`, "data-key": `unit ${place}`, placeholder: column.unit ?? "Unit", autocapitalize: "off",
      input: () => (this.#units[select.value] = unit.value.trim()),
    });
    const span = column.least != null && `${short(column.least)} to ${short(column.greatest)}`;
    return el("li", {}, el("div", {}, el("b", {}, label), el("small", {}, [span, !(span && column.remark.startsWith("starts at")) && column.remark].filter(Boolean).join("; "))), course(column.course), select, unit);
  }
}

function course(shares) {
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS(SVG, tag));
  const steps = shares.map((share, place) => (share == null ? "" : `${shares[place - 1] == null ? "M" : "L"}${place} ${1 - share}`));
  path.setAttribute("d", steps.join(""));
  svg.setAttribute("viewBox", `0 -0.05 ${Math.max(1, shares.length - 1)} 1.1`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.ariaHidden = "true";
  svg.append(path);
  return svg;
}
