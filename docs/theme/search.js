// Lists the manual's sections that hold every word of the query. local_search.py writes the index.

const TITLE_WEIGHT = 10; // a word in a heading counts as this many in the text
const BEFORE = 80; // characters of an excerpt before the first word that was found
const AFTER = 160;

function score(section, words) {
  const count = (text, word) => text.toLowerCase().split(word).length - 1;
  const counts = words.map((word) => TITLE_WEIGHT * count(section.title, word) + count(section.text, word));
  return counts.includes(0) ? 0 : counts.reduce((sum, each) => sum + each, 0);
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function entry(section, word) {
  const page = SEARCH_INDEX.docs.find((each) => each.location === section.location.split("#")[0]);
  const title = section.title === page.title ? page.title : `${page.title}: ${section.title}`;
  const at = Math.max(0, section.text.toLowerCase().indexOf(word));
  const excerpt = `${at > BEFORE ? "…" : ""}${section.text.slice(Math.max(0, at - BEFORE), at + AFTER)}…`;
  const heading = element("h3", {}, element("a", { href: section.location }, title));
  return element("article", {}, heading, element("p", {}, excerpt));
}

function search(query, results) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  const found = SEARCH_INDEX.docs
    .filter((section) => section.location.includes("#")) // the others are whole pages
    .map((section) => ({ section, points: score(section, words) }))
    .filter(({ points }) => points > 0)
    .sort((a, b) => b.points - a.points);
  results.replaceChildren(...found.map(({ section }) => entry(section, words[0])));
  if (words.length && !found.length) results.append(results.dataset.noResultsText);
}

const results = document.getElementById("mkdocs-search-results");
if (results) {
  const field = document.getElementById("mkdocs-search-query");
  field.value = new URLSearchParams(location.search).get("q") ?? "";
  const onload = () => {
    field.addEventListener("input", () => search(field.value, results));
    search(field.value, results);
  };
  document.head.append(element("script", { src: "search/search_index.js", onload }));
}
