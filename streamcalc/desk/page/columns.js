// The board's columns: what each shows, how it is coloured, and what it sorts by.

import { now } from "./feed.js";
import { clock, direction, duration, high, low, signedPercent } from "./format.js";
import { STATES, stateOf, statusText } from "./status.js";

const WORST_FIRST = Object.keys(STATES);

const move = (row) => direction(row.percent);
const words = (name, title) => ({
  name,
  title,
  text: (row) => row[name],
  key: (row) => row[name]?.toLowerCase(),
});
const figure = (name, title) => ({
  name,
  title,
  numeric: true,
  text: (row) => row[name],
  key: (row) => (row[name] === undefined ? undefined : Number(row[name])),
});

export const COLUMNS = [
  words("id", "Index"),
  words("name", "Name"),
  words("currency", "Ccy"),
  figure("level", "Level"),
  { ...figure("change", "Change"), tone: move },
  { ...figure("percent", "%"), tone: move, text: (row) => signedPercent(row.percent) },
  { ...figure("high", "High"), text: high },
  { ...figure("low", "Low"), text: low },
  { name: "spark", title: "Day" },
  {
    name: "status",
    title: "Status",
    tone: stateOf,
    text: statusText,
    key: (row) => WORST_FIRST.indexOf(stateOf(row)),
  },
  { ...figure("ts", "UTC"), text: (row) => row.ts && clock(row.ts, "UTC") },
  {
    ...figure("age", "Age"),
    text: (row) => row.heard && duration(now() - row.heard),
    key: (row) => row.heard && -row.heard,
  },
];

/** Rows without a value come last either way, and equal ones stay in the order of their ids. */
export function sorted(rows, column, descending) {
  const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
  const sign = descending ? -1 : 1;
  return rows
    .map((row) => ({ row, key: column.key(row) }))
    .sort(
      (a, b) =>
        compare(a.key === undefined, b.key === undefined) ||
        sign * compare(a.key, b.key) ||
        compare(a.row.id, b.row.id),
    )
    .map(({ row }) => row);
}
