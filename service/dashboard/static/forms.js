// Labelled fields and dialogs.

import { el } from "./dom.js";

const NAME_RULE = "Up to 64 letters, digits, dots, dashes and underscores, not beginning with a dot";

export const field = (label, control, hint) =>
  el("label", { class: "labelled" }, el("span", {}, label), control, hint && el("small", {}, hint));

export function choice(options, chosen, attributes = {}) {
  const select = el("select", attributes, options.map(([value, label]) => el("option", { value }, label)));
  select.value = chosen;
  return select;
}

// For the name of an instrument or a run.
export const nameInput = (value) =>
  el("input", { type: "text", value, required: true, pattern: "[A-Za-z0-9_\\-][A-Za-z0-9_.\\-]{0,63}", title: NAME_RULE, autocapitalize: "off" });

export const asName = (text) => text.replace(/[^A-Za-z0-9_-]+/g, "-").replace(/^-|-$/g, "").slice(0, 40) || "run";

// The service's messages begin in lower case, and have no full stop.
const begun = (text) => text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1));
const ended = (text) => (text.endsWith(".") ? text : `${text}.`);
export const sentence = (text) => text && ended(begun(text));

// The same for a message that is in pieces, of which some are nodes.
export function asSentence(pieces) {
  const all = typeof pieces.at(-1) === "string" ? [...pieces.slice(0, -1), ended(pieces.at(-1))] : [...pieces, "."];
  return typeof all[0] === "string" ? all.with(0, begun(all[0])) : all;
}

// A dialog whose button runs `act`, and which stays open to show any error. Resolves to whether `act` succeeded.
// `act` gets a signal that aborts when the dialog is closed.
export function ask(pageSignal, { title, content, verb, act, dangerous = false }) {
  const problem = el("p", { class: "fault", role: "alert" });
  const closed = new AbortController();
  let busy = false;
  const submit = async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    problem.textContent = "";
    try {
      await act(closed.signal);
      dialog.close("done");
    } catch (error) {
      problem.textContent = sentence(error.message);
    }
    busy = false;
  };
  const dialog = el("dialog", { class: "ask", "aria-label": title }, el("form", { submit },
    el("h2", {}, title), content, problem,
    el("div", { class: "actions" },
      el("button", { type: "button", autofocus: dangerous, click: () => dialog.close() }, "Cancel"),
      el("button", { class: dangerous ? "dangerous" : "go" }, verb),
    ),
  ));
  document.body.append(dialog);
  dialog.showModal();
  pageSignal.addEventListener("abort", () => dialog.close(), { signal: closed.signal });
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    closed.abort();
    dialog.remove();
    resolve(dialog.returnValue === "done");
  }));
}
