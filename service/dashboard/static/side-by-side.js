// Several runs at once: compared, or pooled into the mean of their molecules.

import { coalesced, request } from "./api.js";
import { el, fill, verdictWords } from "./dom.js";
import { choice, field, sentence } from "./forms.js";
import { Plot } from "./plot.js";

export function showComparison(page, query, signal) {
  const set = (name, value) => {
    if (value) query.set(name, value);
    else query.delete(name);
    load();
  };
  const units = ["kT", "kJ/mol", "kcal/mol"].map((unit) => [unit, unit]);
  const controls = [
    field("Energy in", choice(units, query.get("unit") ?? "kT", { change: (event) => set("unit", event.target.value) })),
    field("Tilt all by (pN)", el("input", {
      type: "number", step: "any", value: query.get("tilt"), placeholder: "Each its own", change: (event) => set("tilt", event.target.value),
    })),
    el("label", { class: "switch" }, el("input", {
      type: "checkbox", checked: query.has("align"), change: (event) => set("align", event.target.checked && "true"),
    }), "Shift to a common origin"),
  ];
  const pool = el("a", { href: `#/pool?${asQuery(query.getAll("run"))}` }, "Pool these runs");
  const load = show(page, signal, { title: "Compare", name: "compare", route: "compare", query: () => query, controls, links: pool });
}

export function showPool(page, query, signal) {
  const groups = query.getAll("run").map((value) => value.split(","));
  const runs = groups.flat();
  const numbers = runs.map((_, place) => [place, `Molecule ${place + 1}`]);
  const selects = runs.map((run) => choice(numbers, groups.findIndex((group) => group.includes(run)), { change: () => load() }));
  const report = el("a", { download: "" }, "Download the report");

  function grouped() {
    const members = numbers.map(([number]) => runs.filter((_, place) => Number(selects[place].value) === number));
    const next = asQuery(members.filter((group) => group.length).map((group) => group.join(",")));
    report.href = `api/v1/pool/report?${next}`;
    return next;
  }

  const controls = runs.length > 1 && [
    el("p", { class: "quiet" }, "Each run counts as another molecule. Give the same number to runs that measured the same one."),
    runs.map((run, place) => field(run, selects[place])),
  ];
  const links = [el("a", { href: `#/compare?${asQuery(runs)}` }, "Compare these runs"), report];
  const load = show(page, signal, { title: "Pool", name: "pool", route: "pool/display", query: grouped, controls, links });
}

const asQuery = (runs) => new URLSearchParams(runs.map((run) => ["run", run]));

// Returns the function that loads the page again. `query` gives the choices as they are then.
function show(page, signal, { title, name, route, query, controls, links }) {
  document.title = `${title} · Workscape`;
  const [state, verdict, numbers, notes] = [el("p", { class: "quiet", role: "status" }), el("div"), el("div"), el("div")];
  const figures = el("div", { class: "figures" });
  const plots = new Map();

  function draw(answer) {
    fill(verdict, answer?.verdict && el("div", { class: `verdict pooled ${answer.verdict}` },
      el("strong", {}, verdictWords(answer.verdict)), el("span", {}, answer.meaning)));
    fill(numbers, Object.keys(answer?.groups ?? {}).length > 0 && table(answer));
    fill(notes, answer?.notes.length > 0 && el("section", { class: "card findings" }, el("ul", {}, answer.notes.map(([kind, text]) =>
      el("li", {}, el("span", { class: `badge ${kind === "Left out" ? "warning" : kind.toLowerCase()}` }, kind), el("span", {}, text))))));
    showFigures(figures, plots, answer?.figures ?? [], name, signal);
  }

  const load = coalesced(async () => {
    if (signal.aborted) return;
    history.replaceState(null, "", `#/${name}?${query()}`);
    fill(state, "Working it out…");
    let answer = null;
    try {
      if (!query().has("run")) throw new Error("Select some runs in the table of runs first.");
      answer = await request(`api/v1/${route}?${query()}`, { seconds: 300 });
      fill(state, `From the results at ${new Date().toLocaleTimeString()}. Intervals are 95%.`);
    } catch (error) {
      fill(state, el("span", { class: "fault" }, sentence(error.message)));
    }
    if (!signal.aborted) draw(answer);
  });

  const update = el("button", { type: "button", click: () => load() }, "Update");
  const settings = controls && el("section", { class: "card fields", "aria-label": "Choices" }, controls);
  const parts = name === "pool" ? [verdict, numbers, notes, settings, figures] : [settings, figures, notes, numbers];
  page.replaceChildren(el("div", { class: "side-by-side" },
    el("div", { class: "heading" }, el("h1", {}, title), state, el("div", { class: "actions" }, links, update)), parts));
  load();
  return load;
}

// Keep a card in `parent` for each of these figures, and no other. `plots` remembers them by name.
export function showFigures(parent, plots, figures, fileName, signal) {
  for (const [name, plot] of plots) {
    if (figures.some((figure) => figure.name === name)) continue;
    plot.remove();
    plots.delete(name);
  }
  figures.forEach((figure, place) => {
    if (!plots.has(figure.name)) {
      plots.set(figure.name, new Plot(fileName, signal));
      parent.insertBefore(plots.get(figure.name).card, parent.children[place] ?? null);
    }
    plots.get(figure.name).show(figure);
  });
}

function table({ columns, verdicts, groups }) {
  const heading = (name, place) => el("th", { scope: "col" }, verdicts[place]
    ? [el("a", { href: `#/${name}` }, name), el("span", { class: `badge ${verdicts[place]}` }, verdictWords(verdicts[place]))] : name);
  const cell = (number, place) => el("td", { class: verdicts[place] === "unreliable" && "quiet", "data-column": columns[place] }, number
    ? [el("span", {}, [number.value, number.error, number.unit].filter(Boolean).join(" ")),
      [number.total, number.note].filter(Boolean).map((line) => el("small", {}, line))] : "–");
  return el("section", { class: "card" }, el("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": "Numbers" }, el("table", {},
    el("thead", {}, el("tr", {}, el("td"), columns.map(heading))),
    Object.entries(groups).map(([title, rows]) => el("tbody", {},
      el("tr", {}, el("th", { scope: "rowgroup", colspan: columns.length + 1 }, title)),
      rows.map((row) => el("tr", {}, el("th", { scope: "row" }, row.label), row.cells.map(cell))),
    )),
  )));
}
