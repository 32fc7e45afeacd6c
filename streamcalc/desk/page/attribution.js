// Why an index moved over a range: each symbol's points by source, and a total that is the change in level.

import { html } from "./dom.js";
import { footRow, points, remainder, sum, units } from "./totals.js";

const SOURCES = { price: "Price", dividend: "Dividend", fx: "FX" };
const [ROUNDING, UNEXPLAINED] = ["(rounding)", "(unexplained)"]; // rows of the API that are no symbol's
const AT_FIRST = 10; // of those that moved it most, until all are asked for

const size = (count) => (count < 0 ? -count : count);

export function attributionTable(rows, [change, places], showsAll) {
  const bySymbol = new Map();
  const named = (name) =>
    sum(rows.filter(({ symbol }) => symbol === name).map((row) => units(Number(row.points), places)));
  for (const { symbol, source, points: figure } of rows.filter(
    ({ symbol }) => ![ROUNDING, UNEXPLAINED].includes(symbol),
  )) {
    if (!bySymbol.has(symbol))
      bySymbol.set(
        symbol,
        Object.keys(SOURCES).map(() => 0n),
      );
    bySymbol.get(symbol)[Object.keys(SOURCES).indexOf(source)] += units(Number(figure), places);
  }
  const all = [...bySymbol].map(([symbol, parts]) => ({ symbol, parts, total: sum(parts) }));
  all.sort((a, b) => Number(size(b.total) - size(a.total)));
  const count = showsAll || all.length === AT_FIRST + 1 ? all.length : AT_FIRST;
  const [listed, others] = [all.slice(0, count).sort((a, b) => Number(b.total - a.total)), all.slice(count)];

  const added = (some) => Object.keys(SOURCES).map((_, n) => sum(some.map(({ parts }) => parts[n])));
  const cells = (parts, total = sum(parts)) => [
    ...parts.map((part) => html("td", { class: "muted" }, part ? points(part, places).textContent : "–")),
    html("td", {}, points(total, places)),
  ];
  const unexplained = named(UNEXPLAINED);
  const left = change - sum(added(all)) - unexplained;
  const headings = ["Symbol", ...Object.values(SOURCES), "Points"];
  return [
    html(
      "table",
      { id: "attribution" },
      html("thead", {}, html("tr", {}, ...headings.map((title) => html("th", { scope: "col" }, title)))),
      html(
        "tbody",
        {},
        ...listed.map(({ symbol, parts }) => html("tr", {}, html("td", {}, symbol), ...cells(parts))),
      ),
      html(
        "tfoot",
        {},
        others.length > 0 && footRow(`${others.length} more`, cells(added(others))),
        unexplained !== 0n && footRow("Not explained", cells(added([]), unexplained)),
        left !== 0n &&
          footRow(remainder(left - named(ROUNDING), rows.length, "Other"), cells(added([]), left)),
        footRow("Total", cells(added(all), change), "total"),
      ),
    ),
    others.length > 0 &&
      html("button", { type: "button", class: "link", "data-all": "symbols" }, `Show all ${all.length}`),
  ];
}
