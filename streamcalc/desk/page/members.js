// The table of an index's members, which can be sorted and searched. Their points add up to its change.

import { sorted } from "./columns.js";
import { html } from "./dom.js";
import { duration, priceText, share, signedPercent, zonedMoment } from "./format.js";
import { muted, nothing, toned } from "./sections.js";
import { footRow, points, remainder, sum, units } from "./totals.js";

const AT_FIRST = 200; // rows, until all are asked for
const OF_THE_DAY = ["change", "fx_points", "points"];

const column = (name, title, cell) => ({ name, title, cell, key: ({ member }) => member[name] ?? undefined });
const inPoints = (name, title) =>
  column(name, title, (member, { places }) => points(units(member[name], places), places));
const COLUMNS = [
  column("symbol", "Member", ({ symbol }) => symbol),
  column("weight", "Weight", ({ weight }) => share(weight)),
  column(
    "price",
    "Price",
    ({ price, currency }, { shared }) => priceText(price) + (shared ? "" : ` ${currency}`),
  ),
  column("age", "Age", ({ age }) => (age === null ? "–" : duration(age))),
  column("change", "Change", ({ change }) => toned(change, signedPercent(100 * change))),
  inPoints("points", "Points"),
  inPoints("fx_points", "of it FX"),
];

const cell = ({ name }, content) => html("td", { "data-member": name }, content);

export class Members {
  #sort = { column: COLUMNS[1], descending: true };
  #showsAll = false;

  /** Acts on a press of one of its buttons. */
  press({ dataset }) {
    const column = COLUMNS.find(({ name }) => name === dataset.sort);
    if (column) {
      const descending = column === this.#sort.column ? !this.#sort.descending : column !== COLUMNS[0];
      this.#sort = { column, descending };
    }
    this.#showsAll ||= "all" in dataset;
  }

  parts(row, valuation, search) {
    if (!valuation) return nothing("Its members have not been published yet.");
    const { members, ts, decimals: places } = valuation;
    const word = search.trim().toLowerCase();
    const found = members.filter(({ symbol }) => symbol.toLowerCase().includes(word));
    const rows = found.map((member) => ({ id: member.symbol, member }));
    const listed = sorted(rows, this.#sort.column, this.#sort.descending)
      .slice(0, this.#showsAll ? Infinity : AT_FIRST)
      .map(({ member }) => member);
    const currencies = new Set(members.map(({ currency }) => currency));
    const shared = currencies.size === 1 && members[0].currency;
    const hasFx = valuation.cash_points || members.some((member) => member.fx_points);
    const columns = COLUMNS.filter(
      ({ name }) => (ts || !OF_THE_DAY.includes(name)) && (hasFx || name !== "fx_points"),
    );
    const line = (member) =>
      html("tr", {}, ...columns.map((each) => cell(each, each.cell(member, { places, shared }))));
    const count = `${word ? `${found.length} of ` : ""}${members.length} ${members.length === 1 ? "member" : "members"}`;
    const when = ts ? `as of ${zonedMoment(ts, row.timezone)}` : `at the close of ${valuation.priced_on}`;
    return [
      html("h3", {}, count + (shared ? `, priced in ${shared}` : ""), muted(when)),
      html(
        "table",
        {},
        html("thead", {}, html("tr", {}, ...columns.map((each) => this.#heading(each)))),
        html("tbody", {}, ...listed.map(line)),
        ts && html("tfoot", {}, ...totals(valuation, listed, columns)),
      ),
      listed.length < found.length &&
        html("button", { type: "button", class: "link", "data-all": "" }, `Show all ${found.length}`),
    ];
  }

  #heading(column) {
    const order = this.#sort.descending ? "descending" : "ascending";
    const button = html("button", { type: "button", "data-sort": column.name }, column.title);
    const sort = column === this.#sort.column && { "aria-sort": order };
    return html("th", { scope: "col", "data-member": column.name, ...sort }, button);
  }
}

/** The total is the index's change at the cut that the prices are of. */
function totals(valuation, listed, columns) {
  const { members, decimals: places, previous_close: previous, published, level } = valuation;
  const row = (title, cells, kind) =>
    footRow(
      title,
      columns.slice(1).map((each) => cell(each, cells[each.name])),
      kind,
    );
  const added = (some, name) => sum(some.map((member) => units(member[name], places)));
  const shown = new Set(listed);
  const unlisted = members.filter((member) => !shown.has(member));
  const cash = units(valuation.cash_points, places);
  const explained = added(members, "points") + cash;
  const total = previous ? units(published ?? level, places) - units(previous, places) : explained;
  const left = total - explained;
  const percent = Number(previous) ? (100 * Number(total)) / Number(units(previous, places)) : undefined;
  return [
    unlisted.length > 0 &&
      row(`${unlisted.length} more`, {
        weight: share(unlisted.reduce((all, { weight }) => all + weight, 0)),
        points: points(added(unlisted, "points"), places),
        fx_points: points(added(unlisted, "fx_points"), places),
      }),
    cash !== 0n && row("Cash", { points: points(cash, places), fx_points: points(cash, places) }),
    left !== 0n && row(remainder(left, members.length, "Other"), { points: points(left, places) }),
    row(
      "Total",
      {
        weight: share(1),
        change: toned(percent, signedPercent(percent)),
        points: points(total, places),
        fx_points: points(added(members, "fx_points") + cash, places),
      },
      "total",
    ),
  ];
}
