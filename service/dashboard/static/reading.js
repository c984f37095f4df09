// How a run was read from its files. The first line is always shown, and the rest unfolds.

import { counted, el, fill } from "./dom.js";
import { labelFold } from "./folds.js";
import { withSettings } from "./terms.js";

export function showReading(lines, reading, actions) {
  const panel = document.getElementById("reading");
  panel.hidden = !lines.length;
  if (!lines.length) return;
  const warnings = reading?.notes.filter(({ severity }) => severity === "warning").length ?? 0;
  labelFold(panel, "What was read", `${lines[0]} `, warnings > 0 && el("span", { class: "badge warning" }, counted(warnings, "warning")));
  // A line that ends in a note takes its terms from that note.
  const linked = (line) => {
    const note = reading?.notes.find(({ message }) => line.endsWith(message));
    return note ? [line.slice(0, line.length - note.message.length), withSettings(note, actions)] : line;
  };
  fill(panel.querySelector("ul"), lines.slice(1).map((line) => el("li", {}, linked(line))));
}
