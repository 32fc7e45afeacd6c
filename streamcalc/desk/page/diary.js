// What is coming to an index.

import { html } from "./dom.js";
import { share } from "./format.js";
import { entry, nothing, section, table } from "./sections.js";

const MOST_LISTED = 200; // members of a rebalance; the download has them all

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
  if (!actions.length && !rebalances.length && !roll)
    return nothing("No action or rebalance has been announced.");
  const action = ({ ex_date: day, symbol, action: kind, words }) =>
    entry(day, `${symbol}: ${kind.replaceAll("_", " ")}`, words);
  return [
    actions.length > 0 && section("Actions", "by ex-date", html("ul", {}, ...actions.map(action))),
    ...rebalances.map(rebalance),
    roll &&
      section(
        "Roll",
        "",
        html(
          "ul",
          {},
          entry(roll.first_day, `${roll.out_of} → ${roll.into}`, `Its last day is ${roll.last_day}.`),
        ),
      ),
  ];
}
