// A run's page: keeps it live, and holds the reader's choices, which are also in its address.

import { LONGEST_CHANGE, coalesced, liveResults, poll, request, runPath } from "./api.js";
import { connection, isReadOnly } from "./connection.js";
import { attempt, banner, capital, el, fill, fillSelect, remembered, short } from "./dom.js";
import { showAdvice, showFindings } from "./findings.js";
import { labelFold, rememberFolds, reveal } from "./folds.js";
import { History } from "./history.js";
import { showAbout, showDownloads, showFlow, showSummary } from "./panels.js";
import { Plot } from "./plot.js";
import { showReading } from "./reading.js";
import { RangePicker } from "./range.js";
import { editNotes } from "./run-dialogs.js";
import { SegmentBrowser } from "./segments.js";
import { SettingsPanel } from "./settings.js";
import { archiveRoute, showUpkeep } from "./upkeep.js";

const SOCKET_SILENCE = 10; // seconds without a result before the socket is doubted
const MAX_NUMBER = 1e9; // the largest tilt that the service takes
const UNITS = ["kT", "kJ/mol", "kcal/mol"];

export function showRun(page, instrument, run, query, signal) {
  page.replaceChildren(document.getElementById("run-page").content.cloneNode(true));
  new RunPage(page, instrument, run, query, signal).start();
}

function viewOf(query) {
  const number = (name) => (query.get(name) && Math.abs(Number(query.get(name))) <= MAX_NUMBER ? Number(query.get(name)) : null);
  return {
    unit: [query.get("unit"), remembered("unit"), "kT"].find((unit) => UNITS.includes(unit)),
    tilt: number("tilt"),
    profile: query.get("profile")?.slice(0, 64) || null,
    clamp: number("clamp"),
  };
}

// It shuts on Escape, on a click, and when the focus moves on.
function behaveAsMenu(menu, signal) {
  const button = menu.firstElementChild;
  addEventListener("click", (event) => event.target !== button && (menu.open = false), { signal });
  addEventListener("focusin", (event) => !menu.contains(event.target) && (menu.open = false), { signal });
  menu.lastElementChild.addEventListener("click", () => button.focus());
  menu.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    menu.open = false;
    button.focus();
  });
}

class RunPage {
  plots = new Map();
  status = null;
  result = null;
  display = null;
  outdated = false; // the figures are older than the result or the view
  sliding = false;
  changes = 0; // made from this page
  lastResultAt = Date.now();
  tracedState = null; // how many samples the run had when its trace was drawn
  pullState = null; // what the figure of one pull was drawn from

  constructor(page, instrument, run, query, signal) {
    Object.assign(this, { page, instrument, run, signal, path: runPath(instrument, run), view: viewOf(query) });
    this.ui = Object.fromEntries([...page.querySelectorAll("[id]")].map((node) => [node.id, node]));
    this.shown = new Set((query.get("show") ?? "exact").split(",").filter(Boolean));
    this.refreshPull = coalesced(() => this.fetchPull());
    this.segments = new SegmentBrowser(this.ui.segments, (...change) => this.exclude(...change), this.refreshPull);
    this.range = new RangePicker(this.newPlot(), (range) => this.settings.proposeRange(range));
    this.settings = new SettingsPanel(this.ui["settings-form"], (changes) => this.send("settings", "PATCH", changes), this.range);
    this.history = new History(this.ui.history, this.path, (number) => this.act(`history/undo?number=${number}`, "POST"));
    this.findingActions = {
      change: (settings) => this.act("settings", "PATCH", { settings }),
      canOpen: (key) => this.settings.has(key),
      open: (key) => this.settings.open(key),
    };
    this.refresh = coalesced(() => this.fetchFigures("result"), 0.3);
    this.retilt = coalesced(() => this.fetchFigures("profile"));
    this.live = liveResults(this.path, signal, (result) => {
      this.result = result;
      this.lastResultAt = Date.now();
      this.refresh();
    });
  }

  start() {
    const { ui } = this;
    document.title = `${this.run} · Workscape`;
    fill(ui.name, el("span", { class: "quiet" }, `${this.instrument} / `), this.run);
    ui.unit.value = this.view.unit;
    ui.unit.onchange = () => this.choose({ unit: remembered("unit", ui.unit.value) });
    ui.method.onchange = () => this.choose({ profile: ui.method.value });
    ui.clamp.onchange = () => this.choose({ clamp: Number(ui.clamp.value) });
    ui.tilt.oninput = () => this.tiltTo(ui.tilt.valueAsNumber, true);
    ui.tilt.onchange = () => this.tiltTo(ui.tilt.valueAsNumber);
    ui.force.onchange = () => {
      if (Math.abs(ui.force.valueAsNumber) <= MAX_NUMBER) this.tiltTo(ui.force.valueAsNumber);
    };
    ui["auto-tilt"].onclick = () => {
      ui.tilt.focus(); // the button goes away
      this.tiltTo(null);
    };
    ui.share.onclick = () => this.share();
    ui.close.onclick = () => this.act("close", "POST");
    ui.retry.onclick = () => this.press(ui.retry, "retry");
    ui.archive.onclick = () => this.status && this.press(ui.archive, archiveRoute(this.status));
    ui["edit-notes"].onclick = () => this.editNotes();
    ui["open-settings"].onclick = () => reveal(ui.settings.firstElementChild);
    ui.segments.addEventListener("toggle", this.refreshPull);
    rememberFolds(this.page);
    behaveAsMenu(ui.downloads.parentElement, this.signal);
    poll(this.signal, 1, () => this.fetchStatus());
    poll(this.signal, 0.5, () => this.fetchTrace());
  }

  async fetchStatus() {
    const changes = this.changes; // a status that was asked for before a change must not undo it on the page
    let status;
    try {
      status = await request(this.path, { seconds: 10 });
    } catch (error) {
      if (this.signal.aborted) return;
      const refused = error.status > 0 && error.status !== 401;
      banner("run", ...(refused ? [error.message] : []));
      this.page.classList.add("stale");
      this.status = this.tracedState = this.result = null;
      return this.live.drop();
    }
    if (this.signal.aborted) return;
    // A proxy may allow no socket, and a laptop's sleep may leave a dead one: then the page asks for the result.
    const silent = Date.now() - this.lastResultAt > 1000 * SOCKET_SILENCE;
    const socketUnusable = this.status && (!this.live.isOpen() || silent);
    const stateChanged = this.status?.state !== status.state;
    banner("run");
    this.page.classList.remove("stale");
    if (changes === this.changes) this.showStatus(status);
    this.live.ensure();
    if (socketUnusable) await this.fetchResult();
    if (this.result && (stateChanged || this.outdated)) this.refresh();
  }

  showStatus(status) {
    this.status = status;
    this.showState();
    showAbout(status);
    this.settings.show(status, isReadOnly());
    this.history.follow(status);
    this.segments.showReasons(status.exclusion_reasons);
  }

  // What follows from the status and the result together.
  showState() {
    const { status, result } = this;
    const retried = !status.set_aside && Boolean(result?.findings.some(({ code }) => code === "set_aside"));
    const reanalysing = status.reanalysing || retried;
    this.page.classList.toggle("reanalysing", reanalysing);
    showFlow({ ...status, reanalysing }, result);
    showUpkeep(this.ui, status, result);
  }

  async fetchResult() {
    const lastResultAt = this.lastResultAt;
    const result = await request(`${this.path}/result`);
    if (this.lastResultAt !== lastResultAt) return; // the socket has brought one that may be newer
    this.lastResultAt = Date.now();
    if (JSON.stringify(result) === JSON.stringify(this.result)) return;
    this.result = result;
    this.refresh();
  }

  async fetchTrace() {
    const now = this.status && `${this.status.samples} ${JSON.stringify(this.status.start?.settings)}`;
    if (!connection.up || !now || document.hidden || !this.ui.trace.open || (now === this.tracedState && !this.status.rate)) return;
    const { figures } = await request(`${this.path}/figures?part=trace`);
    this.tracedState = now;
    if (!this.signal.aborted) for (const figure of figures) this.plotFor(figure.name).show(figure);
  }

  async fetchPull() {
    const row = this.ui.segments.open && this.display?.segments?.drawn && this.result && this.segments.shown;
    const now = row && JSON.stringify([row, this.view.unit, this.result.molecules, this.status?.start?.settings]);
    if (!now || now === this.pullState) return;
    const figure = await request(`${this.path}/pulls/${row.index}/figure?${new URLSearchParams({ unit: this.view.unit })}`);
    this.pullState = now;
    if (!this.signal.aborted) this.plotFor(figure.name).show(figure);
  }

  async fetchFigures(part) {
    const query = String(this.query());
    this.outdated = true;
    const display = await request(`${this.path}/figures?part=${part}&${query}`);
    // While the slider moves, a profile a little behind it is welcome; any other old view is not.
    if (this.signal.aborted || (query !== String(this.query()) && !(part === "profile" && this.sliding))) return;
    this.display = { ...display, segments: display.segments ?? this.display?.segments };
    if (part === "result") {
      this.outdated = false;
      this.arrange(display.figures);
      this.showPanels();
    }
    this.showControls();
    for (const figure of display.figures) this.plotFor(figure.name).show(figure);
  }

  showPanels() {
    const { result, display, view } = this;
    showSummary(display.summary);
    showReading(display.reading, result?.reading, this.findingActions);
    document.title = `${capital(display.summary.verdict)} · ${this.run} · Workscape`;
    if (!result) return;
    if (this.status) this.showState();
    showAdvice({ ...display, verdict: display.summary.verdict }, this.findingActions, this.status?.state === "finished");
    showFindings(display, this.findingActions);
    this.settings.showMolecules(display.molecules);
    this.range.show(display.range, display.length_factor);
    showDownloads(this.path, `${this.instrument}-${this.run}`, display.downloads, { ...view, profile: display.profile });
    this.segments.show(display.segments);
  }

  showControls() {
    const { ui, display, view } = this;
    const { tilt } = display;
    ui["profile-controls"].hidden = !tilt;
    fillSelect(ui.method, Object.entries(display.profiles), display.profile);
    fillSelect(ui.clamp, display.clamps.map((at) => [at, `From ${short(at)} ${this.result?.units.length ?? ""}`]), display.clamp);
    if (!tilt) return;
    if (!this.sliding) {
      const step = 10 ** Math.floor(Math.log10((tilt.high - tilt.low) / 100));
      Object.assign(ui.tilt, { min: tilt.low, max: tilt.high, step, value: view.tilt ?? tilt.force });
    }
    if (document.activeElement !== ui.force) ui.force.value = Number(tilt.force.toPrecision(4));
    ui.tilt.setAttribute("aria-valuetext", `${short(tilt.force)} ${tilt.unit}`);
    fill(ui["force-unit"], tilt.unit);
    fill(ui["tilt-reason"], { chosen: "", none: "untilted" }[tilt.reason] ?? `the ${tilt.reason}`);
    ui["auto-tilt"].hidden = view.tilt === null;
  }

  newPlot(overlays = new Set()) {
    return new Plot(`${this.instrument}-${this.run}`, this.signal, overlays, () => this.updateAddress());
  }

  plotFor(name) {
    if (this.plots.has(name)) return this.plots.get(name);
    const { ui } = this;
    const plot = this.newPlot(name === "profile" ? this.shown : new Set(["exact"]));
    if (name === "profile") {
      plot.title.after(ui.method);
      plot.area.after(ui["profile-controls"]);
    }
    if (name === "lags") plot.title.after(ui.clamp);
    if (name === "trace") ui.trace.append(plot.card);
    if (name === "pull") this.segments.figure.append(plot.card);
    if (!plot.card.isConnected) ui.figures.append(plot.card);
    this.plots.set(name, plot);
    return plot;
  }

  // Put the figures in this order, and take away those that the result no longer has. The first is the profile,
  // if there is one, and stays out of the fold.
  arrange(figures) {
    const names = figures.map(({ name }) => name);
    for (const [name, plot] of this.plots) {
      if (name === "trace" || name === "pull" || names.includes(name)) continue;
      plot.remove();
      this.plots.delete(name);
    }
    const [first, ...cards] = names.map((name) => this.plotFor(name).card);
    this.ui["no-profile"].hidden = Boolean(first);
    if (first && first.parentElement !== this.ui.leading) this.ui.leading.append(first);
    if (cards.some((card, place) => this.ui.figures.children[place] !== card)) this.ui.figures.append(...cards);
    const titles = figures.slice(1).map(({ title }) => title);
    this.ui["more-figures"].hidden = !titles.length;
    labelFold(this.ui["more-figures"], "More figures", titles.join(" · "));
  }

  query() {
    return new URLSearchParams(Object.entries(this.view).filter(([, value]) => value !== null));
  }

  choose(changes) {
    Object.assign(this.view, changes);
    this.updateAddress();
    this.refresh();
  }

  tiltTo(force, sliding = false) {
    this.view.tilt = force;
    this.sliding = sliding;
    for (const name of ["profile", "molecule", "handles_subtracted"]) this.plots.get(name)?.unzoom(["yaxis"]);
    if (sliding) this.retilt();
    else this.choose({});
  }

  updateAddress() {
    const query = this.query();
    query.set("show", [...this.shown].join());
    history.replaceState(null, "", `#/${this.instrument}/${this.run}?${query}`);
  }

  // A page that is not on HTTPS or loopback has no clipboard.
  async share() {
    this.updateAddress();
    try {
      await navigator.clipboard.writeText(location.href);
      fill(this.ui.share, "Copied");
      setTimeout(() => fill(this.ui.share, "Copy link"), 2000);
    } catch {
      prompt("Copy this link. It holds no token.", location.href);
    }
  }

  async editNotes() {
    if (!this.status || !(await editNotes(this.signal, this.status))) return;
    this.changes++;
    await this.fetchStatus();
  }

  // For a request that may take minutes. The button is not disabled, since it would lose the focus.
  async press(button, route) {
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = "true";
    await this.act(route, "POST");
    button.ariaDisabled = null;
    if (this.status && !this.signal.aborted) this.showState();
  }

  exclude(index, excluded, reason) {
    return this.act(`pulls/${index}`, "PUT", { excluded, ...(excluded && reason && { reason }) });
  }

  // Resolves to the run's status after the change.
  async send(route, method, body) {
    const status = await request(`${this.path}/${route}`, { method, body, seconds: LONGEST_CHANGE });
    this.changes++;
    if (!this.signal.aborted) this.showStatus(status);
    return status;
  }

  // Resolves to whether it was done.
  act(route, method, body) {
    return attempt(() => this.send(route, method, body));
  }
}
