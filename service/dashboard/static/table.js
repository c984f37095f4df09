// The table of runs. The service searches, sorts and pages it, and the address keeps the reader's place.

import { coalesced, poll, request, runPath } from "./api.js";
import { isReadOnly } from "./connection.js";
import { PROTOCOLS, attempt, capital, count, el, fill, flowOf, size, verdictWords } from "./dom.js";
import { openLater } from "./open.js";
import { deleteRuns, editNotes, fullName, importRun, moveRuns } from "./run-dialogs.js";
import { onDrop } from "./sending.js";
import { archiveRoute, diskWords, marksOf, needsRetry } from "./upkeep.js";
import { welcome } from "./welcome.js";

const PAGE_ROWS = 25;
const MOST_COMPARED = 12;
const COLUMNS = { name: "Run", verdict: "Verdict", leading: "Leading number", protocol: "Protocol", samples: "Samples", created: "Started" };
const RISING_FIRST = ["name", "protocol"];

// By full name. It outlives the page, so that the same runs can be compared and then pooled.
const selected = new Map();

export function showTable(page, query, signal) {
  document.title = "Workscape";
  const place = {
    search: query.get("search") ?? "",
    sort: Object.hasOwn(COLUMNS, query.get("sort")) ? query.get("sort") : "created",
    descending: query.get("descending") !== "false",
    offset: Math.max(0, parseInt(query.get("offset")) || 0),
  };
  let shown = { total: 0, found: 0, runs: [] };

  const load = coalesced(async () => {
    const asked = JSON.stringify(place);
    const answer = await request(`api/v1/table?${new URLSearchParams({ ...place, search: place.search.slice(0, 200), limit: PAGE_ROWS })}`);
    if (signal.aborted || asked !== JSON.stringify(place)) return;
    if (place.offset && !answer.runs.length) return go({ offset: PAGE_ROWS * Math.max(0, Math.ceil(answer.found / PAGE_ROWS) - 1) });
    shown = answer;
    draw();
  }, 0.1);

  function go(change) {
    Object.assign(place, { offset: 0 }, change);
    history.replaceState(null, "", `#/?${new URLSearchParams(place)}`);
    load();
  }

  function select(runs, on) {
    for (const run of runs) on ? selected.set(fullName(run), run) : selected.delete(fullName(run));
    draw();
  }

  const current = (name) => shown.runs.find((run) => fullName(run) === name);
  const button = (text, click, attributes) => el("button", { type: "button", click, ...attributes }, text);
  const visit = (name) => (location.hash = `#/${name}?${new URLSearchParams([...selected.keys()].map((run) => ["run", run]))}`);
  const actions = {
    select: (name, on) => select([current(name)], on),
    notes: (name) => editNotes(signal, current(name)).then(load),
    retry: ({ instrument, run }) => attempt(() => request(`${runPath(instrument, run)}/retry`, { method: "POST" })).then(load),
    find: (tag) => go({ search: (search.value = tag) }),
  };
  const chosen = () => [...selected].map(([name, run]) => current(name) ?? run);
  const movable = (route) => chosen().filter((run) => archiveRoute(run) === route);
  async function move(route) {
    const runs = movable(route);
    if (await moveRuns(signal, runs, route)) {
      select(runs, false);
      search.focus();
    }
    load();
  }
  async function remove() {
    if (await deleteRuns(signal, chosen(), (run) => select([run], false))) search.focus();
    load();
  }

  const search = el("input", {
    type: "search", value: place.search, maxlength: 200, placeholder: "Name, tag, note or metadata", "aria-label": "Find runs",
    input: () => go({ search: search.value }),
  });
  const picker = el("input", { type: "file", accept: ".workscape", hidden: true, change: () => {
    importRun(signal, picker.files[0]);
    picker.value = "";
  } });
  const tally = el("span", { role: "status" });
  const [compare, pool, deleter, clear] = [
    button("Compare", () => visit("compare")), button("Pool", () => visit("pool")), button("Delete", remove, { class: "changes" }),
    button("Clear", () => {
      select([...selected.values()], false);
      all.focus();
    }),
  ];
  const movers = { archive: "Archive", unarchive: "Bring back" };
  const moves = Object.entries(movers).map(([route, label]) => button(label, () => move(route), { class: "changes", value: route }));
  const all = el("input", { type: "checkbox", "aria-label": "Select the runs on this page", change: () => select(shown.runs, all.checked) });
  const headers = Object.entries(COLUMNS).map(([sort, label]) => el("th", { scope: "col", "data-sort": sort },
    button(label, () => go({ sort, descending: sort === place.sort ? !place.descending : !RISING_FIRST.includes(sort) }))));
  const body = el("tbody");
  const span = el("span", { class: "quiet" });
  const turn = (pages) => (event) => event.target.ariaDisabled === "true" || go({ offset: Math.max(0, place.offset + pages * PAGE_ROWS) });
  const [previous, next] = [button("Previous", turn(-1)), button("Next", turn(1))];
  const card = el("section", { class: "card", hidden: true },
    el("div", { class: "selection" }, tally, compare, pool, moves, deleter, clear),
    el("table", { class: "runs" },
      el("thead", {}, el("tr", {}, el("th", { scope: "col" }, all), headers, el("th", { scope: "col" }, "Notes and metadata"))), body),
    el("nav", { class: "pages", "aria-label": "Pages" }, span, previous, next),
  );
  const empty = el("div");
  const disk = el("p", { class: "quiet disk" });
  page.replaceChildren(
    el("div", { class: "heading" }, el("h1", {}, "Runs"), disk, el("div", { class: "actions finding" },
      search, button("Import", () => picker.click(), { class: "changes" }), picker,
      button("Open files", () => (location.hash = "#/open"), { class: "go changes" }))),
    card, empty,
  );

  function draw() {
    card.hidden = search.hidden = !shown.total;
    fill(empty, !shown.total && welcome());
    fill(disk, diskWords());
    drawRows(body, shown.runs, actions);
    for (const header of headers) {
      header.ariaSort = header.dataset.sort === place.sort ? (place.descending ? "descending" : "ascending") : null;
    }
    const chosenHere = shown.runs.filter((run) => selected.has(fullName(run))).length;
    all.checked = chosenHere > 0 && chosenHere === shown.runs.length;
    all.indeterminate = chosenHere > 0 && !all.checked;
    const elsewhere = selected.size - chosenHere;
    fill(tally, selected.size ? `${selected.size} selected` : "Select runs to", elsewhere > 0 && `, ${elsewhere} not on this page`,
      selected.size > MOST_COMPARED && ` (up to ${MOST_COMPARED} can be compared)`);
    compare.disabled = selected.size < 2 || selected.size > MOST_COMPARED;
    pool.disabled = deleter.disabled = clear.hidden = !selected.size;
    for (const mover of moves) mover.hidden = !movable(mover.value).length;
    const last = place.offset + shown.runs.length;
    fill(span, shown.found ? `${count(place.offset + 1)} to ${count(last)} of ${count(shown.found)}` : "No run matches.");
    previous.hidden = next.hidden = shown.found <= PAGE_ROWS;
    previous.ariaDisabled = String(!place.offset); // a disabled button would drop the focus
    next.ariaDisabled = String(last >= shown.found);
  }

  onDrop(signal, (files) => files.length && !isReadOnly() && openLater(files));
  poll(signal, 1, load);
}

// A run keeps its row and only changed cells are replaced, so that nothing goes from under a click or the focus.
function drawRows(body, runs, actions) {
  const rows = new Map([...body.children].map((row) => [row.dataset.run, row]));
  const wanted = runs.map((run) => {
    const name = fullName(run);
    const cells = Object.entries(cellsOf(run, actions));
    const row = rows.get(name) ?? el("tr", { "data-run": name },
      cells.map(([kind]) => (kind === "name" ? el("th", { scope: "row", class: kind }) : el("td", { class: kind }))));
    cells.forEach(([, content], column) => fill(row.children[column], content));
    row.querySelector("input").checked = selected.has(name);
    return row;
  });
  if (wanted.length === body.children.length && wanted.every((row, place) => row === body.children[place])) return;
  const focused = document.activeElement;
  body.replaceChildren(...wanted);
  if (body.contains(focused)) focused.focus({ preventScroll: true });
}

function cellsOf(run, actions) {
  const name = fullName(run);
  const [flow, words] = flowOf(run);
  const started = new Date(run.created);
  const year = started.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  const metadata = Object.entries(run.metadata).map(([key, value]) => `${key}: ${value}`).join("; ");
  return {
    ticked: el("input", { type: "checkbox", "aria-label": `Select ${name}`, change: (event) => actions.select(name, event.target.checked) }),
    name: [el("a", { href: `#/${name}` }, run.run), el("small", {}, run.instrument)],
    judged: [
      el("span", { class: `badge ${run.verdict}` }, verdictWords(run.verdict)),
      el("div", { class: "marks" }, marksOf(run), needsRetry(run)
        && el("button", { type: "button", class: "changes", "data-key": "retry", "aria-label": `Retry ${name}`, click: () => actions.retry(run) }, "Retry")),
    ],
    leading: leadingNumber(run),
    protocol: run.protocol ? (PROTOCOLS[run.protocol] ?? capital(run.protocol)) : "Not started",
    samples: [
      el("span", {}, count(run.samples)),
      flow === "live" && el("small", {}, `${count(run.rate)} a second`),
      run.size > 0 && el("small", {}, size(run.size)),
    ],
    created: [
      started.toLocaleString([], { year, month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" }),
      el("small", {}, el("b", { class: `state ${flow}` }, words)),
    ],
    written: [
      el("button", { type: "button", class: "edit changes", "data-key": "notes", "aria-label": `Notes and tags of ${name}`, click: () => actions.notes(name) }, "Notes"),
      run.tags.map((tag) => el("button", { type: "button", class: "tag", "data-key": `tag ${tag}`, title: "Find this tag", click: () => actions.find(tag) }, tag)),
      run.notes && el("p", {}, run.notes),
      metadata && el("small", { title: metadata }, metadata),
    ],
  };
}

// Only a number that can be quoted is bold, and it names its own verdict where that is not the run's.
function leadingNumber({ leading, printed, verdict, reanalysing }) {
  if (!printed || leading.verdict === "waiting") return "–";
  const isSound = leading.verdict === "converged" && verdict !== "unreliable" && !reanalysing;
  return [
    el(isSound ? "b" : "span", { class: !isSound && "quiet" }, [printed.value, printed.error, printed.unit].filter(Boolean).join(" ")),
    el("small", {}, printed.label, leading.verdict !== verdict && ` (${leading.verdict})`),
    printed.total && el("small", { class: "total" }, printed.total),
  ];
}
