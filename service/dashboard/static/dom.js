// Building the page. Strings always become text nodes, so nothing that a user wrote is read as HTML.

export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

// Replace a node's children only if they differ, keeping the focus on the control with the same `data-key`.
export function fill(node, ...children) {
  const next = el("div", {}, ...children);
  if (next.innerHTML === node.innerHTML) return;
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.replaceChildren(...next.childNodes);
  if (focused) node.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}

export function fillSelect(select, options, chosen) {
  fill(select, options.map(([value, label]) => el("option", { value }, label)));
  select.value = chosen;
  select.hidden = options.length < 2;
}

export const count = (value) => Math.round(value).toLocaleString("en-US");
export const counted = (value, noun) => `${count(value)} ${noun}${Math.round(value) === 1 ? "" : "s"}`;
export const fixed = (value, places) => (value == null ? "–" : value.toFixed(places).replace("-", "−"));
export const short = (value) => (value == null ? "–" : String(Number(value.toPrecision(4))).replace("-", "−"));
export const capital = (text) => text[0].toUpperCase() + text.slice(1);

// A sentence with true minus signs, in which a number stays on the line of its ± and its unit.
export const typeset = (text) => text.replace(/ -(\d)/g, " −$1").replace(/± /g, "±\u00a0").replace(/(\d) (kT|kJ|kcal|nm|pN)/g, "$1\u00a0$2");

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return `${Number((bytes / 1024 ** power).toPrecision(3))} ${["bytes", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(0, Math.floor(seconds / size))} ${unit}`;
}

// A sign as well as a colour, for readers who cannot tell the colours apart.
const SIGNS = { waiting: "…", provisional: "◐", converged: "✓", unreliable: "✕" };
export const verdictWords = (verdict) => [el("span", { "aria-hidden": "true" }, SIGNS[verdict], " "), capital(verdict)];

// Each protocol's label, by name. The service fills it in before any page is drawn.
export const PROTOCOLS = {};

// Whether data are arriving, as a class and in words.
export function flowOf(run) {
  if (run.reanalysing) return ["busy", "Analysing again"];
  if (run.state === "finished") return ["finished", "Finished"];
  if (run.stalled) return ["stalled", "Stalled"];
  return run.rate > 0 ? ["live", "Receiving"] : ["quiet", "No data now"];
}

const banners = new Map();

// Show a message across the top of the page under `key`, or take it away.
export function banner(key, ...content) {
  if (content.length) banners.set(key, content);
  else banners.delete(key);
  const rows = [...banners].map(([name, parts]) => el("p", { class: `banner ${name}` }, parts));
  fill(document.getElementById("banners"), rows);
}

// Resolves to whether `change` was done. A refusal goes across the top of the page.
export async function attempt(change) {
  banner("action");
  try {
    await change();
    return true;
  } catch (error) {
    const dismiss = el("button", { type: "button", click: () => banner("action") }, "Dismiss");
    banner("action", el("b", {}, "Not done. "), error.message, " ", dismiss);
    return false;
  }
}

// Storage may be switched off, and the page must work without it.
export function remembered(key, value) {
  try {
    if (value !== undefined) localStorage.setItem(`workscape.${key}`, value);
    return localStorage.getItem(`workscape.${key}`);
  } catch {
    return value;
  }
}
