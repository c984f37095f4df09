// The history of a run's settings, newest first, and the button that takes the latest change back.

import { coalesced, request } from "./api.js";
import { capital, el, fill } from "./dom.js";
import { declared, spoken, valueWords } from "./fields.js";

// An exclusion's reason is shown as the entry's own.
function valueChange({ name, before, after }) {
  if (name.startsWith("exclusion_reasons.")) return [];
  const key = name.replace("settings.", "");
  const { kind, label } = declared(key) ?? { label: capital(spoken(key)) };
  if (kind !== "indices") return `${label}: ${valueWords(before)} → ${valueWords(after)}`;
  const only = (these, notThose) => (these ?? []).filter((index) => !notThose?.includes(index));
  const moves = Object.entries({ added: only(after, before), removed: only(before, after) });
  return moves.filter(([, indices]) => indices.length).map(([verb, indices]) => `${label}: ${verb} ${indices.join(", ")}`);
}

function entry({ time, values, reason, undoes, undone }) {
  const words = values.flatMap(valueChange).join("; ") || "A new reason";
  return el("li", {},
    el("time", { datetime: time }, new Date(time).toLocaleString()),
    undoes && el("b", {}, "Undo. "),
    el(undone ? "s" : "span", {}, words),
    reason && el("q", {}, reason),
    undone && el("span", { class: "quiet" }, " (undone)"),
  );
}

export class History {
  #wanted = null; // the state of the run that the list should show, and below the one that it does
  #shown = null;
  #latest = null; // the change that Undo takes back

  // `undo(number)` asks the service to take that change back.
  constructor(node, path, undo) {
    const click = async () => {
      if (!this.#latest) return;
      await undo(this.#latest.number);
      this.refresh();
    };
    this.button = el("button", { type: "button", class: "changes", click }, "Undo");
    this.list = el("ol");
    this.refresh = coalesced(async () => {
      const state = this.#wanted;
      this.#show(await request(`${path}/history`));
      this.#shown = state;
    });
    node.append(el("header", {}, el("h3", {}, "History"), this.button), this.list);
  }

  follow({ start, exclusion_reasons: reasons }) {
    const { temperature, stiffness, sample_rate: rate, units, settings } = start ?? {};
    this.#wanted = JSON.stringify([temperature, stiffness, rate, units, settings, reasons]);
    if (this.#wanted !== this.#shown) this.refresh();
  }

  #show(changes) {
    this.#latest = changes.findLast(({ undone, undoes }) => !undone && undoes === null);
    this.button.setAttribute("aria-disabled", String(!this.#latest));
    fill(this.list, changes.length ? changes.map(entry).reverse() : el("li", { class: "quiet" }, "Nothing has been changed."));
  }
}
