// The parts of a run's page that are words and numbers.

import { PROTOCOLS, capital, count, counted, duration, el, fill, flowOf, size, typeset, verdictWords } from "./dom.js";

const LONG_NOTE = 30; // characters, beyond which a note gets a line of its own

const byId = (id) => document.getElementById(id);

export function showFlow(status, result) {
  const [flow, words] = flowOf(status);
  const { missing, rejected } = status.ingest;
  const facts = [
    flow === "live" && `${count(status.rate)} samples/s`,
    (flow === "quiet" || flow === "stalled") && `last data ${duration((Date.now() - new Date(status.updated)) / 1000)} ago`,
    counted(Math.max(status.samples, result?.samples ?? 0), "sample"),
    status.size > 0 && `${size(status.size)} ${status.archived ? "in the archive" : "on disk"}`,
  ];
  const faults = [missing > 0 && `${counted(missing, "message")} missing`, rejected > 0 && `${counted(rejected, "message")} refused`];
  fill(byId("flow"),
    el("b", { class: `state ${flow}` }, words),
    status.progress > 0 ? [el("progress", { value: status.progress, "aria-label": "Samples read again" }), el("span", {}, `${Math.round(100 * status.progress)}%`)] : [],
    el("span", { class: "quiet" }, facts.filter(Boolean).join(" · ")),
    faults.filter(Boolean).map((fault) => el("span", { class: "fault" }, fault)),
  );
  byId("close").hidden = flow !== "stalled";
}

export function showSummary({ verdict, meaning, checks, headline, instead, sections }) {
  byId("verdict").className = `verdict ${verdict}`;
  fill(byId("verdict"), el("strong", {}, verdictWords(verdict)), el("span", {}, typeset(meaning)));
  showChecks(checks);
  const missing = instead ? { label: "Leading number", value: "None" } : { label: "Free energy", value: "–", note: "No estimate yet" };
  const { label, value, error, unit, total, note } = headline ?? missing;
  byId("headline").classList.toggle("distrusted", !headline);
  fill(byId("headline"),
    el("h2", {}, label),
    el("p", { class: "number" }, el("strong", {}, value), " ", el("span", {}, [error, unit].filter(Boolean).join(" "))),
    [total, instead].filter(Boolean).map((line) => el("p", { class: "total" }, typeset(line))),
    note && el("p", { class: "quiet" }, note),
  );
  const row = ({ label, value, error, unit, note }) => el("div", {},
    el("dt", {}, label, note && el("small", { class: note.length > LONG_NOTE && "long" }, ` ${note}`)),
    el("dd", {}, [value, error, unit].filter(Boolean).join(" ")),
  );
  const group = ({ title, rows }) => el("section", {}, el("h2", {}, title), el("dl", {}, rows.map(row)));
  const leading = sections.filter(({ background }) => !background);
  fill(byId("numbers"), leading.map(group));
  byId("numbers").hidden = !leading.length;
  fill(byId("estimates"), sections.filter(({ background }) => background).map(group));
}

// Each check's outcome is always in view, and so is the reason for a failed one. The other reasons unfold.
function showChecks(checks) {
  const fold = byId("check-reasons");
  const outcome = ({ state, sign, words, title }) => el("span", { class: `outcome ${state}` },
    el("span", { "aria-hidden": "true" }, sign, " "), el("b", {}, title), el("small", {}, ` ${words.toLowerCase()}`));
  const reason = ({ state, title, message }) => el("li", { class: state }, el("b", {}, `${title}. `), typeset(message));
  byId("checks").hidden = !checks.length;
  fill(fold.querySelector("summary"), el("h2", {}, "Checks"), checks.map(outcome));
  fill(fold.querySelector("ul"), checks.filter(({ state }) => state !== "failed").map(reason));
  fill(byId("failed-checks"), checks.filter(({ state }) => state === "failed").map(reason));
}

export function showDownloads(path, fileName, tables, { profile, unit, tilt }) {
  const query = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value != null));
  const csv = profile && `profiles/${profile}?format=csv`;
  const links = [
    ["Report (HTML)", `report?${query({ unit, tilt, profile })}`, "report.html"],
    csv && ["Profile, untilted, in kT (CSV)", csv, `${profile}.csv`],
    ...Object.entries(tables).map(([name, label]) => [`${label} (CSV)`, `tables/${name}`, `${name}.csv`]),
    ["Result (JSON)", "result", "result.json"],
    ["All samples (CSV)", "samples?format=csv", "samples.csv"],
    ["Whole run, to import elsewhere", "export", ""],
  ];
  fill(byId("downloads"), links.filter(Boolean).map(([label, address, name]) =>
    el("li", {}, el("a", { href: `${path}/${address}`, download: name && `${fileName}-${name}`, "data-key": label }, label))));
}

export function showAbout({ start, ingest, created, channels }) {
  const text = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const section = (title, rows) => rows.length > 0 && el("section", {}, el("h2", {}, title),
    el("dl", {}, rows.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, text(value))))));
  const flat = ([name, value]) => value?.constructor === Object && Object.keys(value).length
    ? Object.entries(value).flatMap(([key, inner]) => flat([`${name}.${key}`, inner]))
    : [[name, value]];
  const run = start ? [
    ["Protocol", PROTOCOLS[start.protocol]],
    ["Units", Object.values(start.units).filter(Boolean).join(", ")],
  ] : [["Protocol", "The start message has not arrived"]];
  fill(byId("about"),
    section("Run", [...run, ["Started", new Date(created).toLocaleString()], ["Channels", channels.join(", ") || "None yet"]]),
    section("Messages", Object.entries(ingest).map(([name, value]) => [capital(name), count(value)])),
    section("Metadata", Object.entries(start?.metadata ?? {}).flatMap(flat)),
  );
}
