// The service marks where a sentence names a setting or an option. On a page, each becomes a link to its control.

import { el } from "./dom.js";
import { declared } from "./fields.js";

// `worded` has a `message`, and any `parts`. `control(term)` gives what stands for a term, or nothing to keep its text.
// Words that follow each other come as one string.
export function withTerms({ message, parts }, control) {
  const pieces = (parts?.length ? parts : [message]).flatMap((part) => (typeof part === "string" ? part : control(part) || part.text));
  return pieces.reduce((joined, piece) => {
    if (typeof piece === "string" && typeof joined.at(-1) === "string") joined.push(joined.pop() + piece);
    else joined.push(piece);
    return joined;
  }, []);
}

export function controlLink(key, label, focus) {
  const click = (event) => {
    event.preventDefault();
    focus();
  };
  return el("a", { href: "#", "data-key": `option ${key}`, click }, label);
}

// An option's term is spelt as on the command line: its name, and then any value.
const valueIn = ({ option, text }) => (option ? text.split(" ").slice(1).join(" ") : "");

// The value that a term gives its option, in the words of the Open page. NAME and UNIT are the user's to choose.
export function valueAsShown(term) {
  const value = valueIn(term);
  const { kind, choices } = declared(term.option ?? term.setting);
  const chosen = choices.find((choice) => String(choice.value) === value);
  if (chosen) return ` as “${chosen.label}”`;
  if (kind !== "pairs" && kind !== "names") return value && ` ${value}`;
  const [channel, given = ""] = value.split("=");
  const detail = given === "_" ? ": not read" : ["", "NAME", "UNIT"].includes(given) ? "" : `: ${given}`;
  return channel && ` (${channel}${detail})`;
}

// On the Open page. `holderOf(option)` is the part of the form that can `focus` it, if any can.
export const withOptions = (worded, holderOf) => withTerms(worded, (term) => {
  const option = declared(term.option ?? term.setting);
  const holder = option && holderOf(option);
  return option && [holder ? controlLink(option.key, option.label, () => holder.focus(option.key)) : option.label, valueAsShown(term)];
});

// On a run's page. What its settings cannot change is chosen when files are opened.
// `actions` has `canOpen(key)` and `open(key)`.
export const withSettings = (worded, actions) => withTerms(worded, (term) => {
  const key = term.option ?? term.setting;
  const label = term.option ? declared(key)?.label : term.text;
  if (key && actions.canOpen(key)) return [controlLink(key, label, () => actions.open(key)), valueIn(term) && ` ${valueIn(term)}`];
  return term.option && label && [el("b", {}, label), valueAsShown(term), " on the Open page"];
});
