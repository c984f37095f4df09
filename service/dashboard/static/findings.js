// Advice and findings, with a button for each setting that a finding names.

import { capital, count, counted, el, fill, typeset } from "./dom.js";
import { spoken, valueWords } from "./fields.js";
import { labelFold, reveal } from "./folds.js";
import { withSettings } from "./terms.js";

const MOST_BUTTONS = 4; // beside the advice; the findings have them all

// `actions` has `change(settings)`, `canOpen(key)` and `open(key)`.
function buttonsOf({ settings, asks_for: asked }, actions, place) {
  const button = (label, click) => el("button", { type: "button", class: "changes", "data-key": `${place} ${label}`, click }, label);
  const ready = Object.entries(settings ?? {}).map(([key, value]) => `${spoken(key)} to ${valueWords(value)}`);
  return [
    ...(ready.length ? [button(`Set ${ready.join(" and ")}`, () => actions.change(settings))] : []),
    ...asked.filter(actions.canOpen).map((key) => button(`Set ${spoken(key)}…`, () => actions.open(key))),
  ];
}

const worded = (finding, actions) => withSettings(finding, actions).map((part) => (typeof part === "string" ? typeset(part) : part));

// A list for each finding that is shown. Warnings of one code are in one list, in which the first stands for all.
const grouped = (findings) => [...Map.groupBy(findings, (finding) => (finding.severity === "warning" ? finding.code : finding)).values()];

const countOf = (findings, severity) => grouped(findings).filter(([first]) => first.severity === severity).length;

// Advice goes beside the verdict, and with it the first reason for an unreliable one.
export function showAdvice({ advice, findings, verdict }, actions, finished) {
  const why = verdict === "unreliable" ? findings[0] : null;
  const warnings = countOf(findings, "warning");
  const toFindings = () => reveal(document.querySelector("#findings > summary"));
  const buttons = findings.flatMap((finding) => buttonsOf(finding, actions, "advice").map((button) => {
    button.title = finding.message;
    return [button.textContent, button];
  }));
  fill(document.getElementById("advice"),
    el("header", {},
      el("h2", {}, why ? "What is wrong" : finished ? "Advice" : "What to do next"),
      warnings > 0 && el("button", { type: "button", class: "badge warning", "data-key": "warnings", click: toFindings }, counted(warnings, "warning")),
    ),
    why && el("p", {}, worded(why, actions)),
    advice.map((message, place) => el("p", { class: (why || place > 0) && "further" }, typeset(message))),
    !why && !advice.length && el("p", { class: "quiet" }, finished ? "The run has ended." : "Keep recording."),
    el("div", { class: "buttons" }, [...new Map(buttons).values()].slice(0, MOST_BUTTONS)),
  );
}

export function showFindings({ findings, recommendation }, actions) {
  const fold = document.getElementById("findings");
  const list = fold.querySelector("ul");
  const item = (kind, label, ...content) => el("li", {}, el("span", { class: `badge ${kind}` }, label), el("div", {}, content));
  const said = (finding, place) => [worded(finding, actions), el("div", { class: "buttons" }, buttonsOf(finding, actions, `${finding.code} ${place}`))];
  const unfolded = new Set([...list.querySelectorAll("details[open]")].map((node) => node.dataset.code));
  const repeats = ({ code }, others) => el("details", { "data-code": code, open: unfolded.has(code) },
    el("summary", { "data-key": `${code} repeats` }, `${count(others.length)} more like it`),
    others.map((other, place) => el("div", {}, said(other, place + 1))),
  );
  const tally = [["error", "error"], ["warning", "warning"], ["info", "note"]]
    .map(([severity, noun]) => [countOf(findings, severity), noun])
    .filter(([number]) => number > 0);
  fold.hidden = !findings.length && !recommendation;
  labelFold(fold, "Findings", tally.map(([number, noun]) => counted(number, noun)).join(", ") || "None");
  fill(list,
    grouped(findings).map(([first, ...others]) => item(first.severity, capital(first.severity), said(first, 0), others.length > 0 && repeats(first, others))),
    recommendation && item("info", "Method", typeset(recommendation)),
  );
}
