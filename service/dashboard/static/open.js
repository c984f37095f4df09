// Opening files: they are sent, shown as they will be read, corrected, and made into a run.

import { coalesced, poll, request } from "./api.js";
import { isReadOnly } from "./connection.js";
import { count, el, fill, size } from "./dom.js";
import { asName, asSentence, field, nameInput, sentence } from "./forms.js";
import { ColumnsTable } from "./open-columns.js";
import { OptionsForm, namesColumns, namesFiles } from "./open-options.js";
import { FileRoles } from "./open-roles.js";
import { importRun } from "./run-dialogs.js";
import { onDrop, pickedFiles, sendFile } from "./sending.js";
import { showFigures } from "./side-by-side.js";
import { controlLink, withOptions } from "./terms.js";

const UPLOADS = "api/v1/uploads";
const TYPING_PAUSE = 500; // ms before what was typed is previewed
const KEEP_ALIVE = 20; // seconds between signs to the service that the files are still wanted
const LONGEST_READING = 24 * 3600; // seconds; the service stops a reader that is stuck

let waiting = null; // files that were dropped on another page

export function openLater(files) {
  waiting = files;
  location.hash = "#/open";
}

export function showOpen(page, _query, signal) {
  document.title = "Open files · Workscape";
  const picker = (attributes) => el("input", { type: "file", hidden: true, ...attributes, change: (event) => {
    take(pickedFiles(event.target.files));
    event.target.value = "";
  } });
  const [filePicker, folderPicker] = [picker({ multiple: true }), picker({ webkitdirectory: true })];
  const [rules, state, work] = [el("p", { class: "quiet" }), el("p", { role: "status" }), el("div")];
  const progress = el("progress", { hidden: true, "aria-label": "Sent" });
  const zone = el("section", { class: "card drop changes" },
    el("h2", {}, "Drop files or a folder here"),
    el("div", { class: "actions" },
      el("button", { type: "button", click: () => filePicker.click() }, "Choose files"), filePicker,
      el("button", { type: "button", click: () => folderPicker.click() }, "Choose a folder"), folderPicker),
    rules, state, progress);
  const viewer = el("p", { class: "card viewer" }, "Opening files makes a run, which the viewer's token cannot do. Ask for the full token.");
  page.replaceChildren(el("div", { class: "heading" }, el("h1", {}, "Open files")), viewer, zone, work);

  const limits = async () => {
    const most = await request(UPLOADS);
    fill(rules, `The files become one run. There may be ${count(most.files)} of them, with ${size(most.bytes)} in all.`);
    return most;
  };
  let lifetime = null; // of the files in hand
  signal.addEventListener("abort", () => lifetime?.abort());

  async function take(files) {
    if (isReadOnly()) return;
    if (files.length === 1 && /\.workscape$/i.test(files[0].name)) return importRun(signal, files[0].file);
    lifetime?.abort();
    const own = (lifetime = new AbortController());
    const bytes = files.reduce((sum, { file }) => sum + file.size, 0);
    const amount = `${count(files.length)} ${files.length === 1 ? "file" : "files"} (${size(bytes)})`;
    work.replaceChildren();
    try {
      const most = await limits();
      if (!files.length) throw new Error("That holds no files.");
      if (files.length > most.files || bytes > most.bytes) throw new Error(`${amount} is over the limit; send so much with workscape replay.`);
      fill(state, `Sending ${amount}…`);
      Object.assign(progress, { hidden: false, max: bytes || 1, value: 0 });
      const path = await send(files, own.signal, (sent) => (progress.value = sent));
      fill(state, `Looking at ${amount}…`);
      const suggestion = await request(`${path}/suggestion`, { seconds: LONGEST_READING });
      if (own.signal.aborted) return;
      fill(state, `Opened ${amount}. Other files would replace them.`);
      work.replaceChildren(readingForm(path, files, suggestion, own.signal, () => take(files)));
    } catch (error) {
      if (own.signal.aborted) return;
      own.abort();
      fill(state, el("span", { class: "fault" }, sentence(error.message)));
    }
    progress.hidden = true;
  }

  onDrop(signal, take);
  if (waiting) take(waiting);
  else limits().catch((error) => fill(state, el("span", { class: "fault" }, error.message)));
  waiting = null;
}

// Resolves to the upload's path. The service keeps the files until `signal` aborts or the tab closes.
async function send(files, signal, onProgress) {
  const path = `${UPLOADS}/${(await request(UPLOADS, { method: "POST" })).id}`;
  const remove = () => fetch(path, { method: "DELETE", keepalive: true }).catch(() => {});
  if (signal.aborted) remove();
  signal.addEventListener("abort", remove);
  addEventListener("pagehide", remove, { signal });
  poll(signal, KEEP_ALIVE, () => request(path));
  let sent = 0;
  for (const { file, name } of files) {
    await sendFile(`${path}/files?${new URLSearchParams({ name })}`, file, signal, (bytes) => onProgress(sent + bytes));
    sent += file.size;
  }
  return path;
}

// `sendAgain` is for when the service has lost the files, as it does when it restarts.
function readingForm(path, files, suggestion, signal, sendAgain) {
  const roles = new FileRoles(files.map(({ name }) => name), suggestion);
  const columns = new ColumnsTable(suggestion.channels);
  const options = new OptionsForm();
  const plan = () => ({ ...roles.values(), options: { ...options.values(), ...columns.values() } });
  const clashes = () => [[roles, "Directions"], [columns, "Columns"]].filter(([part]) => part.clash())
    .map(([part, label]) => ({ message: part.clash(), link: controlLink(label, label, () => part.focus()) }));

  const [needs, account] = [el("div", { role: "status", class: "needs" }), el("div")];
  const figures = el("div");
  const plots = new Map();
  const shown = el("div", { class: "preview" }, figures, account);
  const [instrument, run] = [nameInput("files"), nameInput(runName(files))];
  const make = el("button", { class: "go" }, "Make the run");
  const progress = el("progress", { hidden: true, value: 0, "aria-label": "Read" });
  const stop = el("button", { type: "button", hidden: true, click: () => dispatchEvent(new HashChangeEvent("hashchange")) }, "Stop and discard");
  let previewed = null;
  let making = false;

  // A sentence of the service, with links to the controls that it names. A clash comes with its own `link`.
  function withFields({ message, parts, link }) {
    if (link) return [link, ": ", message];
    const holderOf = (option) => (namesColumns(option) ? columns : namesFiles(option) ? roles : options.has(option.key) && options);
    return asSentence(withOptions({ message, parts }, holderOf));
  }

  function showProblems(problems, error) {
    const again = error?.status === 404 && el("button", { type: "button", click: sendAgain }, "Send them again");
    fill(needs, problems.map((problem) => el("p", { class: "need" }, withFields(problem))), again);
  }

  const preview = coalesced(async () => {
    const body = plan();
    const asked = JSON.stringify([body, clashes()]);
    if (asked === previewed || making || signal.aborted) return;
    shown.ariaBusy = "true";
    let answer = { needs: clashes(), columns: [], figures: [], calibration: {} };
    let failure = null;
    if (!answer.needs.length) {
      answer = await request(`${path}/preview`, { method: "POST", body, seconds: LONGEST_READING })
        .catch((error) => ({ ...answer, needs: [(failure = error)] }));
    }
    if (signal.aborted) return;
    if (asked !== JSON.stringify([plan(), clashes()])) return void preview();
    previewed = failure ? null : asked;
    shown.ariaBusy = null;
    columns.show(answer);
    options.show(answer);
    showProblems(answer.needs, failure);
    showFigures(figures, plots, answer.figures, "preview", signal);
    fill(account, answer.shown
      ? el("section", { class: "card" }, el("h2", {}, "What was read for these figures"), el("p", { class: "quiet" }, answer.shown),
        el("ul", {}, answer.notes.map((note) => (note.severity === "warning" ? el("li", { class: "need" }, "Warning: ", withFields(note)) : el("li", {}, withFields(note))))))
      : el("section", { class: "card placeholder" }, el("h2", {}, "Preview"), el("p", {}, "The curves appear here once the files can be read.")));
  });

  async function submit(event) {
    event.preventDefault();
    if (making) return;
    showProblems(clashes());
    if (clashes().length) return;
    const asking = new AbortController();
    const target = { instrument: instrument.value, run: run.value };
    const setMaking = (on) => {
      making = on;
      make.ariaDisabled = String(on);
      progress.hidden = stop.hidden = !on;
    };
    setMaking(true);
    const asked = poll(AbortSignal.any([asking.signal, signal]), 0.3, async () => (progress.value = (await request(path)).progress));
    try {
      await request(`${path}/run?${new URLSearchParams(target)}`, { method: "POST", body: plan(), seconds: LONGEST_READING });
      asking.abort();
      await asked; // leaving the page removes the upload, which must not be asked about after that
      if (!signal.aborted) location.hash = `#/${target.instrument}/${target.run}`;
    } catch (error) {
      showProblems([error], error);
      needs.scrollIntoView({ block: "nearest" });
      previewed = null;
    } finally {
      asking.abort();
      setMaking(false);
    }
  }

  let typing;
  const input = () => {
    clearTimeout(typing);
    typing = setTimeout(preview, TYPING_PAUSE);
  };
  preview();
  return el("div", { class: "opening" }, needs,
    el("div", { class: "choices", input, change: () => preview() }, roles.node, columns.node, options.node),
    shown,
    el("form", { class: "card fields making", submit }, field("Instrument", instrument), field("Run", run), el("div", { class: "actions" }, make, stop), progress));
}

// After the folder or the first file, and the time.
function runName(files) {
  const now = new Date(Date.now() - 60000 * new Date().getTimezoneOffset()).toISOString();
  const stem = files.length === 1 || files[0].name.includes("/") ? files[0].name.split("/")[0].replace(/\.[^.]*$/, "") : "run";
  return `${asName(stem)}-${now.slice(0, 19).replace(/[-:]/g, "").replace("T", "-")}`;
}
