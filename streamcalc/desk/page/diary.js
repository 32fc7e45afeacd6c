// What is coming to an index, and how it has closed.

import { html } from "./dom.js";
import { share, signedPercent } from "./format.js";
import { muted, section, table, toned } from "./sections.js";

const MOST_LISTED = 200; // members of a rebalance; the download has them all

const nothing = (words) => [html("p", { class: "muted" }, words)];
const entry = (day, title, words) => html("li", {}, muted(`${day} `), html("strong", {}, title), html("p", {}, words));

function described(terms) {
  return Object.entries(terms)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => `${name.replaceAll("_", " ")} ${value.symbol ?? value}`)
    .join(", ");
}

function rebalance({ id, date, members }) {
  const line = ({ symbol, shares, weight }) => [symbol, shares ?? "–", weight === null ? "–" : share(weight)];
  return section(
    `Rebalance ${id}`,
    `${members.length} members, after the close of ${date}`,
    table(["Member", "Shares", "Weight"], members.slice(0, MOST_LISTED).map(line)),
  );
}

export function coming(record) {
  if (!record) return nothing("What is coming to it has not been published yet.");
  const { actions, rebalances, roll } = record;
  if (!actions.length && !rebalances.length && !roll) return nothing("No action or rebalance has been announced.");
  const action = ({ ex_date: day, symbol, action: kind, terms }) =>
    entry(day, `${symbol}: ${kind.replaceAll("_", " ")}`, described(terms));
  return [
    actions.length > 0 && section("Actions", "by ex-date", html("ul", {}, ...actions.map(action))),
    ...rebalances.map(rebalance),
    roll &&
      section(
        "Roll",
        "",
        html("ul", {}, entry(roll.first_day, `${roll.out_of} → ${roll.into}`, `Its last day is ${roll.last_day}.`)),
      ),
  ];
}

export function closes(past) {
  if (!past.length) return nothing("No close has been heard yet.");
  const line = ({ date, level, previous_close: previous, status, revision }) => {
    const percent = Number(previous) ? 100 * (level / previous - 1) : 0;
    const words = (status === "firm" ? "● Firm" : "◐ Indicative") + (revision ? " ⚑ Restated" : "");
    return [date, level, toned(percent, signedPercent(percent)), html("span", { class: status }, words)];
  };
  const remark = ({ date, reason, revision, restated, first_published: first }) => {
    const revised = revision && `Revision ${revision}${first ? `, first published as ${first}` : ""}.`;
    const words = [revised, restated && `By ${restated}`, reason].filter(Boolean).join(" ");
    return words && entry(date, revision ? "⚑ Restated" : "In doubt", words);
  };
  const remarks = past.map(remark).filter(Boolean);
  return [
    section("Past closes", "", table(["Date", "Close", "Change", "Status"], past.map(line))),
    remarks.length > 0 && section("Remarks", "", html("ul", {}, ...remarks)),
  ];
}
