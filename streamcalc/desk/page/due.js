// What is due, with each deadline in its family's zone. What needs a person is in the list above too.

import { byId, html, setChildren, setText } from "./dom.js";
import { feed } from "./feed.js";
import { deadlineText } from "./format.js";

export function showDue() {
  const { due, due_count: count } = feed.attention;
  byId("due").hidden = !count;
  if (!count) return;
  const next = due.reduce((a, b) => (Date.parse(b.deadline) < Date.parse(a.deadline) ? b : a));
  setText(byId("due-count"), count === 1 ? "1 thing is due" : `${count} things are due`);
  setText(byId("due-next"), `First: ${deadlineText(next)}`);
  const more = count > due.length && html("li", {}, `and ${count - due.length} more`);
  setChildren(byId("due-list"), ...due.map(item), more);
}

function item(due) {
  const named = due.families;
  const more = due.count > named.length ? ` and ${(due.count - named.length).toLocaleString("en")} more` : "";
  return html(
    "li",
    {},
    html(
      "time",
      { datetime: due.deadline, class: due.needs_person ? "indicative" : "muted" },
      deadlineText(due),
    ),
    html(
      "p",
      {},
      due.needs_person && html("strong", { class: "indicative" }, "▲ "),
      `${due.what} `,
      html("span", { class: "muted" }, `(${named.join(", ")}${more})`),
    ),
  );
}
