// What state an index is in, and what the banner says of them all. Each state has a shape and a word.

import { feed, now } from "./feed.js";
import { duration, indices } from "./format.js";

/** Worst first. */
export const STATES = {
  stale: "✕ Stale",
  held: "■ Held",
  indicative: "◐ Indicative",
  firm: "● Firm",
  opening: "◌ Opening",
  closing: "◔ Close due",
  closed: "○ Closed",
  unopened: "○ Not open",
};

export function stateOf(row) {
  const overdue = row.due !== null && now() > row.due && feed.link !== "catching up";
  return overdue ? "stale" : row.state;
}

export function statusText(row) {
  const state = stateOf(row);
  const doubt = row.indicative && ["closed", "closing", "unopened"].includes(state) ? " ◐" : "";
  return STATES[state] + doubt + (row.noted && state !== "held" ? " ⚑" : "");
}

export function tally() {
  const counts = Object.fromEntries(Object.keys(STATES).map((state) => [state, 0]));
  for (const row of feed.rows.values()) counts[stateOf(row)] += 1;
  return counts;
}

/** [tone, headline, explanation] */
export function verdict({ stale, held, indicative, firm, opening, closing, unopened }) {
  const live = firm + indicative;
  const retrying = "Levels shown are not current. Reconnecting.";
  if (feed.link === "lost") return ["alarm", "✕ Monitor unreachable", retrying];
  if (feed.link === "refused")
    return ["alarm", "✕ Token refused", "Levels shown are not current. Reload to give another token."];
  if (feed.link === "unreachable")
    return ["alarm", "✕ Feed stopped", `${feed.source} does not answer. ${retrying}`];
  if (feed.link === "connecting") return ["warning", "◌ Connecting", feed.source];
  if (feed.link === "catching up")
    return ["warning", "◌ Catching up", "Reading the day so far. Levels shown are not yet current."];
  if (!feed.rows.size) return ["quiet", "◌ Waiting", "Nothing has been published yet."];
  if (stale && !live) return ["alarm", "✕ Feed stopped", `${indices(stale)} overdue. ${silence()}`];
  if (stale) return ["alarm", "✕ Feed partly stopped", `${indices(stale)} overdue, ${indices(live)} live.`];
  const doubted = `${indicative.toLocaleString("en")} of ${live.toLocaleString("en")} live ${live === 1 ? "index" : "indices"} ${indicative === 1 ? "is" : "are"} indicative.`;
  if (held)
    return [
      "warning",
      "■ Held",
      `${indices(held)} held, ${indicative ? `and ${doubted}` : `${indices(live)} live.`}`,
    ];
  if (indicative) return ["warning", "◐ Indicative", doubted];
  if (live) return ["good", "● Live", `${indices(live)} publishing.`];
  if (opening) return ["quiet", "◌ Opening", "Waiting for the first levels of the day."];
  if (closing) return ["quiet", "◔ Close due", "The last cut is made. Closing levels are still to come."];
  if (unopened) return ["quiet", "○ Not open", "No index is open. No levels are due until the next open."];
  return ["quiet", "○ Closed", "Every index has closed. No levels are due until the next open."];
}

function silence() {
  let heard = 0;
  for (const row of feed.rows.values()) heard = Math.max(heard, row.heard ?? 0);
  return heard ? `The last level came ${duration(now() - heard)} ago.` : "No level has come.";
}
