// Chooses the page from the address, and the theme.

import { watchConnection } from "./connection.js";
import { banner, remembered } from "./dom.js";
import { loadForms } from "./fields.js";
import { showOpen } from "./open.js";
import { showRun } from "./run.js";
import { showComparison, showPool } from "./side-by-side.js";
import { showTable } from "./table.js";

const PAGES = new Map([["open", showOpen], ["compare", showComparison], ["pool", showPool]]);

let pageLifetime = null;

function route() {
  pageLifetime?.abort();
  pageLifetime = new AbortController();
  banner("action");
  banner("run");
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [instrument, run] = path.split("/");
  const page = document.getElementById("page");
  page.className = "";
  if (instrument && run) showRun(page, instrument, run, new URLSearchParams(query), pageLifetime.signal);
  else (PAGES.get(path) ?? showTable)(page, new URLSearchParams(query), pageLifetime.signal);
}

function setTheme(theme) {
  document.documentElement.dataset.theme = theme;
  document.getElementById("theme").textContent = theme === "dark" ? "Light" : "Dark";
  dispatchEvent(new Event("themechange"));
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
const preferred = () => remembered("theme") ?? (prefersDark.matches ? "dark" : "light");
prefersDark.addEventListener("change", () => setTheme(preferred()));
document.getElementById("theme").addEventListener("click", () => {
  setTheme(remembered("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark"));
});

// The token is in a cookie by now, and must not travel with a copied address.
if (location.search) history.replaceState(null, "", location.pathname + location.hash);

setTheme(preferred());
watchConnection();
await loadForms();
addEventListener("hashchange", () => {
  route();
  scrollTo(0, 0);
  document.getElementById("page").focus({ preventScroll: true });
});
route();
