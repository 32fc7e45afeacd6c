// The panel of the chosen index: fetches it when its row changes, and draws the chosen tab.

import { dayChart } from "./chart.js";
import { closes, coming } from "./diary.js";
import { byId, html, setChildren } from "./dom.js";
import { address, ask } from "./feed.js";
import { Members } from "./members.js";
import { overview, summary } from "./sections.js";

const REFRESH_MS = 1000; // of a tab whose records come apart from the levels

export class Panel {
  #figure = byId("chart");
  #search = byId("member-search");
  #members = new Members();
  #tabs = [
    { title: "Day", parts: overview },
    {
      title: "Members",
      question: "members",
      table: "members",
      parts: (row, { answer, directory }) =>
        directory?.kind
          ? [html("p", { class: "muted" }, "A derived index has no members of its own.")]
          : this.#members.parts(row, answer, this.#search.value),
    },
    { title: "Coming", question: "coming", table: "actions", parts: (_, { answer }) => coming(answer) },
    { title: "Closes", question: "closes", table: "closes", parts: (_, { answer }) => closes(answer) },
  ];
  #tab = this.#tabs[0];
  #wanted;
  #asked = {};
  #view; // has its own copy of the row, so that all its figures are of one cut
  #drawn;
  #pointer;
  #fetching = false;

  constructor(onChoose) {
    const point = (x) => {
      this.#pointer = x;
      this.#draw();
    };
    this.#figure.addEventListener("pointermove", (event) =>
      point(event.clientX - this.#figure.getBoundingClientRect().left),
    );
    this.#figure.addEventListener("pointerleave", () => point(undefined));
    new ResizeObserver(() => this.#draw()).observe(this.#figure);
    this.#search.addEventListener("input", () => this.#drawParts());
    byId("sections").addEventListener("click", ({ target }) => {
      if (!target.matches("button")) return;
      if (target.dataset.index) return onChoose(target.dataset.index);
      this.#members.press(target);
      this.#drawParts();
    });
    this.#offerTabs();
  }

  #offerTabs() {
    const choose = (tab) => {
      this.#tab = tab;
      for (const { button } of this.#tabs) {
        button.ariaSelected = button === tab.button;
        button.tabIndex = button === tab.button ? 0 : -1;
      }
      byId("tab").ariaLabel = tab.title;
      this.show(this.#wanted);
    };
    this.#tabs.forEach((tab, n) => {
      tab.button = html("button", { type: "button", role: "tab" }, tab.title);
      tab.button.addEventListener("click", () => choose(tab));
      tab.button.addEventListener("keydown", ({ key }) => {
        const step = { ArrowRight: 1, ArrowLeft: -1 }[key];
        if (!step) return;
        choose(this.#tabs.at((n + step) % this.#tabs.length));
        this.#tab.button.focus();
      });
      byId("tabs").append(tab.button);
    });
    choose(this.#tab);
  }

  async show(row) {
    this.#wanted = row;
    const tab = this.#tab;
    const isOld = tab.question && Date.now() - this.#asked.at > REFRESH_MS;
    if (row && (row !== this.#asked.row || tab !== this.#asked.tab || isOld) && !this.#fetching) {
      this.#fetching = true;
      const [view, answer] = await Promise.all([
        ask("index", { id: row.id }),
        tab.question ? ask(tab.question, { id: row.id }) : null,
      ]);
      this.#fetching = false;
      if (view && answer !== undefined) {
        [this.#view, this.#asked] = [
          { ...view, answer, tab },
          { row, tab, at: Date.now() },
        ];
        if (this.#wanted?.id !== row.id || this.#tab !== tab) return this.show(this.#wanted);
      }
    }
    this.#draw();
  }

  #draw() {
    const view = this.#wanted && this.#view;
    byId("tabs").hidden = byId("tab").hidden = !view;
    setChildren(byId("summary"), ...(view ? summary(view.row, view) : []));
    if (!view) return;
    const { row, tab } = view;
    this.#figure.hidden = Boolean(tab.question);
    byId("tools").hidden = !tab.table;
    this.#search.hidden = tab.table !== "members";
    if (tab.table) {
      byId("download").href = address(`${tab.table}.csv`, { id: row.id });
    } else if (this.#figure.clientWidth) {
      const { clientWidth: width, clientHeight: height } = this.#figure;
      const twapWindow = view.directory?.twap_window;
      setChildren(this.#figure, dayChart(view.chart, row, { width, height, twapWindow, pointer: this.#pointer }));
    }
    if (this.#drawn !== view) this.#drawParts();
  }

  #drawParts() {
    const view = (this.#drawn = this.#view);
    setChildren(byId("sections"), ...view.tab.parts(view.row, view));
  }
}
