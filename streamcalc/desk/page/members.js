// The table of an index's members, which can be sorted and searched.

import { sorted } from "./columns.js";
import { html } from "./dom.js";
import { clock, duration, share, signed, signedPercent } from "./format.js";
import { muted, toned } from "./sections.js";

const AT_FIRST = 200; // rows, until all are asked for

const column = (name, title, cell) => ({ name, title, cell, key: ({ member }) => member[name] ?? undefined });
const COLUMNS = [
  column("symbol", "Member", ({ symbol }) => symbol),
  column("weight", "Weight", ({ weight }) => share(weight)),
  column("price", "Price", ({ price }) => price.toFixed(price < 1 ? 4 : 2)),
  column("age", "Age", ({ age }) => (age === null ? "–" : duration(age))),
  column("change", "Change", ({ change }) => toned(change, signedPercent(100 * change))),
  column("points", "Points", ({ points }, places) => toned(points, signed(points, places))),
];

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
    if (!valuation) return [html("p", { class: "muted" }, "Its members have not been published yet.")];
    const word = search.trim().toLowerCase();
    const found = valuation.members.filter(({ symbol }) => symbol.toLowerCase().includes(word));
    const rows = found.map((member) => ({ id: member.symbol, member }));
    const listed = sorted(rows, this.#sort.column, this.#sort.descending).slice(
      0,
      this.#showsAll ? Infinity : AT_FIRST,
    );
    const line = ({ member }) =>
      html("tr", {}, ...COLUMNS.map(({ cell }) => html("td", {}, cell(member, valuation.decimals))));
    const total = valuation.members.length;
    const count = `${word ? `${found.length} of ` : ""}${total} ${total === 1 ? "member" : "members"}`;
    const when = valuation.ts ? `as of ${clock(valuation.ts, row.timezone)}` : `at the close of ${valuation.priced_on}`;
    return [
      html("h3", {}, count, muted(when)),
      html("table", {}, html("tr", {}, ...COLUMNS.map((each) => this.#heading(each))), ...listed.map(line)),
      listed.length < found.length &&
        html("button", { type: "button", class: "link", "data-all": "" }, `Show all ${found.length}`),
    ];
  }

  #heading(column) {
    const order = this.#sort.descending ? "descending" : "ascending";
    const button = html("button", { type: "button", "data-sort": column.name }, column.title);
    return html("th", { scope: "col", ...(column === this.#sort.column && { "aria-sort": order }) }, button);
  }
}
