// The board. Only the rows in view are in the document, so its cost does not grow with the list.

import { sparkline } from "./chart.js";
import { COLUMNS, sorted } from "./columns.js";
import { byId, html, setChildren, setText } from "./dom.js";
import { ask } from "./feed.js";

const ROW_HEIGHT = 32; // as in board.css
const SPARE_ROWS = 6;
const SPARKS_PER_REQUEST = 50; // keeps the address short enough with the longest ids

const alignment = (column) => (column.numeric ? "number" : "");

export class Board {
  chosen;
  #grid = byId("board");
  #body = byId("rows");
  #rows = [];
  #sort = { column: COLUMNS[0], descending: false };
  #lines = new Map(); // id to { element, row, sparkRow }
  #linesMade = 0;
  #fetching = false;
  #onChoose;

  constructor(onChoose) {
    this.#onChoose = onChoose;
    byId("columns").append(...COLUMNS.map((column) => this.#heading(column)));
    this.#sortBy(COLUMNS[0], false);
    this.#grid.addEventListener("scroll", () => this.#draw());
    this.#grid.addEventListener("keydown", (event) => this.#onKey(event));
    new ResizeObserver(() => this.#draw()).observe(this.#grid);
  }

  /** With none `chosen`, it is the first. */
  show(rows, chosen) {
    this.#rows = sorted(rows, this.#sort.column, this.#sort.descending);
    this.chosen = chosen ?? this.#rows[0]?.id;
    this.#body.style.height = `${rows.length * ROW_HEIGHT}px`;
    this.#grid.setAttribute("aria-rowcount", rows.length + 1);
    this.#draw();
  }

  /** Gives the board the keyboard, with the choice on a row that is listed. */
  enter() {
    this.#grid.focus();
    this.#move(0);
  }

  reveal(id) {
    if (!this.#rows.some((row) => row.id === id)) return;
    this.chosen = id;
    this.enter();
  }

  scrollToChosen() {
    const at = this.#rows.findIndex((row) => row.id === this.chosen);
    if (at < 0) return;
    const lowest = (at + 2) * ROW_HEIGHT - this.#grid.clientHeight; // the headings take one row
    this.#grid.scrollTop = Math.min(Math.max(this.#grid.scrollTop, lowest), at * ROW_HEIGHT);
  }

  #heading(column) {
    const heading = html("div", {
      role: "columnheader",
      "data-column": column.name,
      class: alignment(column),
    });
    heading.append(column.key ? html("button", { type: "button" }, column.title) : column.title);
    heading.querySelector("button")?.addEventListener("click", () => {
      this.#sortBy(column, column === this.#sort.column ? !this.#sort.descending : Boolean(column.numeric));
    });
    return heading;
  }

  #sortBy(column, descending) {
    this.#sort = { column, descending };
    for (const heading of byId("columns").children) {
      heading.ariaSort =
        heading.dataset.column !== column.name ? null : descending ? "descending" : "ascending";
    }
    this.#grid.scrollTop = 0;
    this.show(this.#rows, this.chosen);
  }

  #onKey(event) {
    const page = Math.floor(this.#grid.clientHeight / ROW_HEIGHT) - 2;
    const steps = {
      ArrowDown: 1,
      ArrowUp: -1,
      PageDown: page,
      PageUp: -page,
      End: Infinity,
      Home: -Infinity,
    };
    if (event.key in steps) {
      event.preventDefault();
      this.#move(steps[event.key]);
    }
  }

  #move(step) {
    if (!this.#rows.length) return;
    const from = this.#rows.findIndex((row) => row.id === this.chosen);
    const to = Math.min(Math.max(from + step, 0), this.#rows.length - 1);
    this.#choose(this.#rows[to].id);
    this.scrollToChosen();
  }

  #choose(id, isTapped = false) {
    this.chosen = id;
    this.#draw();
    this.#onChoose(id, isTapped);
  }

  #draw() {
    const first = Math.max(Math.floor(this.#grid.scrollTop / ROW_HEIGHT) - SPARE_ROWS, 0);
    const count = Math.ceil(this.#grid.clientHeight / ROW_HEIGHT) + 2 * SPARE_ROWS;
    const inView = this.#rows.slice(first, first + count);
    const before = this.#lines;
    this.#lines = new Map(inView.map((row) => [row.id, before.get(row.id) ?? this.#newLine(row.id)]));
    for (const [id, line] of before) if (!this.#lines.has(id)) line.element.remove();

    inView.forEach((row, n) => {
      const line = this.#lines.get(row.id);
      if (this.#body.children[n] !== line.element)
        this.#body.insertBefore(line.element, this.#body.children[n]);
      line.row = row;
      this.#fill(line, first + n);
    });
    this.#grid.setAttribute("aria-activedescendant", this.#lines.get(this.chosen)?.element.id ?? "");
    this.#drawSparks();
  }

  #newLine(id) {
    const cells = COLUMNS.map((column) => html("div", { role: "gridcell", "data-column": column.name }));
    const element = html("div", { id: `row-${this.#linesMade++}`, class: "row", role: "row" }, ...cells);
    cells[0].title = id;
    element.addEventListener("click", () => this.#choose(id, true));
    return { element };
  }

  #fill({ element, row }, position) {
    element.style.top = `${position * ROW_HEIGHT}px`;
    element.title = row.reason ?? "";
    element.ariaRowIndex = position + 2;
    element.ariaSelected = row.id === this.chosen;
    COLUMNS.forEach((column, n) => {
      const cell = element.children[n];
      cell.className = `${alignment(column)} ${column.tone?.(row) ?? ""}`;
      if (column.text) setText(cell, column.text(row) ?? "");
    });
  }

  async #drawSparks() {
    const lines = [...this.#lines.values()]
      .filter((line) => line.sparkRow !== line.row)
      .slice(0, SPARKS_PER_REQUEST);
    if (this.#fetching || !lines.length) return;
    this.#fetching = true;
    const rows = lines.map((line) => line.row);
    const sparks = await ask(
      "sparks",
      rows.map((row) => ["id", row.id]),
    );
    this.#fetching = false;
    if (!sparks) return;
    lines.forEach((line, n) => {
      line.sparkRow = rows[n];
      setChildren(line.element.querySelector('[data-column="spark"]'), sparkline(sparks[n], rows[n]));
    });
    this.#drawSparks();
  }
}
