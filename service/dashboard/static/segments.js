// Browses a run's pulls, windows, holds or releases: a table to sort and step through, and the chosen row, to exclude or restore.

import { capital, count, el, fill, fixed, short } from "./dom.js";
import { labelFold } from "./folds.js";

const ROWS_PER_PAGE = 12;
const LONGEST_REASON = 500; // characters
const STEPS = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1, PageDown: ROWS_PER_PAGE, PageUp: -ROWS_PER_PAGE, Home: -Infinity, End: Infinity };
const FORMS = { text: String, count, short, two_decimals: (value) => fixed(value, 2) };
const byName = new Intl.Collator("en", { numeric: true });

const statusOf = (row) => (row.still_counts ? "Partly used" : row.excluded ? "Excluded" : "Used");
// A row that is partly used is first offered Restore, where it can be restored.
const canExclude = (row) => !row.excluded || (row.still_counts && !row.restorable);

export class SegmentBrowser {
  #table = null;
  #rows = []; // as filtered and sorted
  #sort = { name: null, sign: -1 }; // by default the index, newest first
  #onlyExcluded = false;
  #reasons = {}; // that people gave, by index
  #chosen = null; // an index; until the reader chooses, the first row is shown
  #frozenAt = null; // the newest index while the reader is at the table, so that rows stay under the pointer

  // `onExclude(index, excluded, reason)` changes a row, and `onShow()` hears that another may be `shown`.
  constructor(fold, onExclude, onShow) {
    Object.assign(this, { fold, onExclude, onShow });
    this.tools = el("div", { class: "controls" });
    this.note = el("p", { class: "quiet" });
    this.grid = el("div", { class: "scroll", keydown: (event) => this.#onKey(event) });
    this.figure = el("div");
    this.status = el("p", { role: "status" });
    this.reason = el("input", { type: "text", class: "changes", maxlength: LONGEST_REASON, placeholder: "Reason", "aria-label": "Reason" });
    this.verb = el("button", { class: "changes" });
    const step = (text, by) => el("button", { type: "button", click: () => this.#step(by) }, text);
    const submit = (event) => {
      event.preventDefault();
      this.#toggle();
    };
    const form = el("form", { class: "controls exclusion", submit }, step("Previous", -1), step("Next", 1), this.reason, this.verb);
    this.number = el("input", { type: "number", min: 0, step: 1, required: true });
    this.numberLabel = el("span");
    this.byNumber = el("form", { class: "controls changes", submit: (event) => this.#excludeByNumber(event) },
      el("label", {}, this.numberLabel, this.number), el("button", {}, "Exclude"));
    fold.append(el("div", { class: "browser" },
      el("div", {}, this.byNumber, this.tools, this.grid, this.note),
      el("div", { class: "chosen" }, this.figure, this.status, form),
    ));
    for (const type of ["pointerenter", "pointerleave", "focusin"]) fold.addEventListener(type, () => this.#updateFreeze());
  }

  // The row that is shown beside the table, if there is one.
  get shown() {
    return this.#rows[this.#place];
  }

  // A table that is not `whole` lists only what is excluded, so a segment is excluded by its number.
  show(table) {
    this.#updateFreeze();
    this.#table = table;
    const { noun, rows, drawn, whole } = table;
    this.fold.hidden = whole && !rows.length;
    if (this.fold.hidden) return;
    const excluded = rows.filter((row) => row.excluded).length;
    if (whole) labelFold(this.fold, `${capital(noun)}s`, `${count(rows.length - excluded)} used, ${count(excluded)} excluded`);
    else labelFold(this.fold, `Excluded ${noun}s`, excluded ? `${count(excluded)} listed` : "None");
    this.fold.classList.toggle("drawn", drawn);
    this.byNumber.hidden = whole;
    this.tools.hidden = this.grid.hidden = !rows.length;
    fill(this.numberLabel, `${capital(noun)} number, from 0 `);
    const how = rows.length ? "Click a row, or step with the arrow keys. " : "";
    const partly = rows.some((row) => row.still_counts) ? " One that is partly used still counts in the rip forces." : "";
    fill(this.note, table.in_progress || `${how}An excluded ${noun} is left out of every estimate, and its samples stay stored.${partly}`);
    this.#arrange();
  }

  showReasons(reasons) {
    this.#reasons = reasons;
    if (this.#table) this.#drawChosen();
  }

  get #place() {
    return Math.max(0, this.#rows.findIndex((row) => row.index === this.#chosen));
  }

  get #columns() {
    const { noun, columns } = this.#table;
    const status = { name: "Status", value: statusOf, text: String };
    const own = columns.map(([name, form], place) => ({ name, value: (row) => row.cells[place], text: FORMS[form] }));
    return [{ name: capital(noun), value: (row) => row.index, text: String }, status, ...own];
  }

  #updateFreeze() {
    const held = this.#table?.whole && this.fold.matches(":hover, :focus-within") && this.fold.open;
    this.#frozenAt = held ? (this.#frozenAt ?? this.#table?.rows.at(-1)?.index ?? null) : null;
  }

  // Rows with no value come last, whichever way the column is sorted.
  #arrange() {
    const { value } = this.#sortColumn;
    const compare = ([a], [b]) => (a == null || b == null
      ? (a == null) - (b == null)
      : this.#sort.sign * (typeof a === "string" ? byName.compare(a, b) : a - b));
    const listed = (row) => (row.excluded || !this.#onlyExcluded) && row.index <= (this.#frozenAt ?? Infinity);
    this.#rows = this.#table.rows.filter(listed).map((row) => [value(row), row]).sort(compare).map(([, row]) => row);
    this.#draw();
  }

  get #sortColumn() {
    const columns = this.#columns;
    return columns.find(({ name }) => name === this.#sort.name) ?? columns[0];
  }

  #sortBy(name) {
    this.#sort = { name, sign: name === this.#sortColumn.name ? -this.#sort.sign : 1 };
    this.#chosen = null;
    this.#arrange();
  }

  #choose(index) {
    this.#chosen = index;
    this.#draw();
  }

  #step(by) {
    if (this.#rows.length) this.#choose(this.#rows[Math.min(this.#rows.length - 1, Math.max(0, this.#place + by))].index);
  }

  #onKey(event) {
    if (!(event.key in STEPS) || event.altKey || event.ctrlKey || event.metaKey || !event.target.closest("tbody")) return;
    event.preventDefault();
    this.#step(STEPS[event.key]);
  }

  async #excludeByNumber(event) {
    event.preventDefault();
    this.#chosen = this.number.valueAsNumber;
    if (await this.onExclude(this.#chosen, true, "")) this.number.value = "";
  }

  async #toggle() {
    const row = this.shown;
    this.#chosen = row.index;
    this.fold.setAttribute("aria-busy", "true");
    if (await this.onExclude(row.index, canExclude(row), this.reason.value.trim())) this.reason.value = "";
    this.fold.removeAttribute("aria-busy");
  }

  #draw() {
    const page = Math.floor(this.#place / ROWS_PER_PAGE);
    this.#drawTools(page);
    this.#drawRows(this.#rows.slice(page * ROWS_PER_PAGE, (page + 1) * ROWS_PER_PAGE));
    this.#drawChosen();
    this.onShow();
  }

  // A button at the end of its travel stays enabled, so that it keeps the focus.
  #drawTools(page) {
    const pages = Math.max(1, Math.ceil(this.#rows.length / ROWS_PER_PAGE));
    const button = (text, click, more) => el("button", { type: "button", "data-key": text, click, ...more }, text);
    const turn = (text, by, atEnd) => button(text, () => atEnd || this.#step(by * ROWS_PER_PAGE - (this.#place % ROWS_PER_PAGE)), { "aria-disabled": String(atEnd) });
    const filter = () => {
      this.#onlyExcluded = !this.#onlyExcluded;
      this.#arrange();
    };
    fill(this.tools,
      button("Only excluded", filter, { "aria-pressed": String(this.#onlyExcluded) }),
      el("div", { class: "tools" },
        turn("Page back", -1, page === 0),
        el("span", { class: "quiet" }, `${page + 1} of ${count(pages)}`),
        turn("Page on", 1, page === pages - 1),
      ),
    );
  }

  // Only the chosen row takes the focus, so Tab crosses the table in one step.
  #drawRows(rows) {
    const [columns, sorted, shown] = [this.#columns, this.#sortColumn.name, this.shown];
    const direction = this.#sort.sign > 0 ? "ascending" : "descending";
    const heading = ({ name }) => el("th", { scope: "col", "aria-sort": name === sorted && direction },
      el("button", { type: "button", "data-key": `sort ${name}`, click: () => this.#sortBy(name) }, name));
    const cell = (row, { value, text }, place) => el(place ? "td" : "th", {}, value(row) == null ? "–" : text(value(row)));
    const line = (row) => {
      const click = () => {
        this.#choose(row.index);
        this.grid.querySelector("[data-key=chosen]").focus({ preventScroll: true });
      };
      const chosen = row === shown && { tabindex: 0, "data-key": "chosen", "aria-current": "true" };
      return el("tr", { class: row.excluded && "excluded", click, ...chosen }, columns.map((column, place) => cell(row, column, place)));
    };
    fill(this.grid, el("table", {}, el("thead", {}, el("tr", {}, columns.map(heading))), el("tbody", {}, rows.map(line))));
  }

  #drawChosen() {
    const [row, { noun }] = [this.shown, this.#table];
    this.status.parentElement.hidden = !row;
    if (!row) return;
    const verb = canExclude(row) ? "Exclude" : "Restore";
    const reason = (row.excluded && this.#reasons[row.index]) || row.reason;
    fill(this.status, el("b", {}, `${capital(noun)} ${row.index} is ${statusOf(row).toLowerCase()}`), reason ? `: ${reason}` : ".");
    fill(this.verb, `${verb} ${noun} ${row.index}`);
    this.verb.hidden = !canExclude(row) && !row.restorable;
    this.reason.hidden = !canExclude(row);
  }
}
