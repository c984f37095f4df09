// What each file is: a plain file, a forward or a reverse pull, a list of windows, or left out.

import { count, el, fill } from "./dom.js";
import { choice, field } from "./forms.js";

const ROLES = [["files", "Plain file"], ["forward", "Forward"], ["reverse", "Reverse"], ["windows", "List of windows"], ["", "Not read"]];
const byNumber = new Intl.Collator("en", { numeric: true }).compare;

export class FileRoles {
  #roles;

  constructor(names, { plan, reason, series }) {
    this.names = names.toSorted(byNumber);
    const plain = plan.windows ? names : [...plan.files, ...plan.forward, ...plan.reverse];
    this.ways = [["Tell the direction from the motion", { files: plain }]];
    for (const [one, other] of series.length ? [series, series.toReversed()] : []) {
      this.ways.push([`${one.pattern} forward, ${other.pattern} reverse`, { forward: one.files, reverse: other.files }]);
    }
    this.ways.push(["All are forward pulls", { forward: plain }], ["All are reverse pulls", { reverse: plain }]);
    if (plan.windows) this.ways.push([`Umbrella windows, listed in ${plan.windows}`, plan]);

    this.way = choice([...this.ways.map(([label], place) => [place, label]), ["own", "As chosen for each file"]], 0, {
      change: () => (this.way.value === "own" ? (this.each.open = true) : this.#adopt(this.ways[this.way.value][1])),
    });
    this.way.value = plan.windows ? this.ways.length - 1 : plan.forward.length ? 1 : 0;
    this.tally = el("small");
    this.list = el("div", { class: "roles" });
    this.each = el("details", { toggle: () => this.#list() }, el("summary", {}, "Choose for each file"), this.list);
    this.node = el("section", { class: "card" },
      el("h2", {}, "Files"), reason && el("p", { class: "suggested" }, reason), field("Directions", this.way), this.tally, this.each);
    this.#adopt(plan);
  }

  values() {
    const [files, forward, reverse, windows] = ROLES.map(([role]) => this.#having(role));
    return { files, forward, reverse, windows: windows[0] ?? null };
  }

  // A sentence if these roles cannot make a run.
  clash() {
    const { files, forward, reverse } = this.values();
    if (this.#having("").length === this.names.length) return "No file is read; choose some.";
    if (this.#having("windows").length > 1) return "Two files are marked as the list of windows; keep one.";
    return files.length > 0 && forward.length + reverse.length > 0 && "Some files are plain and others have a direction; give a direction to all or to none.";
  }

  focus() {
    this.way.focus();
  }

  #having(role) {
    return this.names.filter((name) => (this.#roles.get(name) ?? "") === role);
  }

  #adopt(plan) {
    this.#roles = new Map(ROLES.flatMap(([role]) => [plan[role] ?? []].flat().map((name) => [name, role])));
    this.#count();
    this.#list();
  }

  #count() {
    const counts = ROLES.map(([role, label]) => [label, this.#having(role).length]).filter(([, files]) => files);
    fill(this.tally, this.#having("windows").length ? "The list says which files are read." : counts.map(([label, files]) => `${label}: ${count(files)}`).join(". "));
  }

  // There may be thousands, so they are made only when they are shown.
  #list() {
    const row = (name) => field(name, choice(ROLES, this.#roles.get(name) ?? "", { change: (event) => {
      this.#roles.set(name, event.target.value);
      this.way.value = "own";
      this.#count();
    } }));
    this.list.replaceChildren(...(this.each.open ? this.names.map(row) : []));
  }
}
