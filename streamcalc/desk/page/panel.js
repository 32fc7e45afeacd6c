// The panel of the chosen index: fetches it when its row changes, and draws it.

import { dayChart } from "./chart.js";
import { byId, setChildren } from "./dom.js";
import { ask } from "./feed.js";
import { sections, summary } from "./sections.js";

export class Panel {
  #figure = byId("chart");
  #wanted;
  #askedFor;
  #view; // has its own copy of the row, so that all its figures are of one cut
  #pointer;
  #fetching = false;

  constructor() {
    const point = (x) => {
      this.#pointer = x;
      this.#draw();
    };
    this.#figure.addEventListener("pointermove", (event) =>
      point(event.clientX - this.#figure.getBoundingClientRect().left),
    );
    this.#figure.addEventListener("pointerleave", () => point(undefined));
    new ResizeObserver(() => this.#draw()).observe(this.#figure);
  }

  async show(row) {
    this.#wanted = row;
    if (row && row !== this.#askedFor && !this.#fetching) {
      this.#fetching = true;
      const view = await ask("index", { id: row.id });
      this.#fetching = false;
      if (view) [this.#view, this.#askedFor] = [view, row];
      if (view && this.#wanted?.id !== row.id) return this.show(this.#wanted);
    }
    this.#draw();
  }

  #draw() {
    const view = this.#view;
    if (!view || !this.#wanted) {
      for (const part of byId("panel").children) setChildren(part);
      return;
    }
    const { row } = view;
    const { clientWidth: width, clientHeight: height } = this.#figure;
    const twapWindow = view.directory?.twap_window;
    setChildren(byId("summary"), ...summary(row, view));
    setChildren(
      this.#figure,
      dayChart(view.chart, row, { width, height, twapWindow, pointer: this.#pointer }),
    );
    setChildren(byId("sections"), ...sections(row, view));
  }
}
