// The panel of the chosen index: fetches it when its row changes, and draws the chosen tab.
// It never shows another index than the chosen one, however late an answer is.

import { dayChart } from "./chart.js";
import { coming } from "./diary.js";
import { byId, html, setChildren } from "./dom.js";
import { address, ask, feed } from "./feed.js";
import { History } from "./history.js";
import { Members } from "./members.js";
import { go, place } from "./place.js";
import { nothing, overview, summary } from "./sections.js";

const CUT_OFF = { lost: "The monitor cannot be reached", refused: "The token was refused" };
const REFRESH_MS = 1000; // of a tab whose records come apart from the levels

export class Panel {
  #figure = byId("chart");
  #search = byId("member-search");
  #members = new Members();
  #history = new History(() => this.#draw(true));
  #tabs = [
    {
      name: "day",
      title: "Day",
      parts: overview,
      hasChart: () => true,
      chart: ({ chart, row, directory }, size) =>
        dayChart(chart, row, { ...size, twapWindow: directory?.twap_window }),
    },
    {
      name: "members",
      title: "Members",
      question: "members",
      table: "members",
      parts: (row, { answer, directory }) =>
        directory?.kind
          ? nothing("A derived index has no members of its own.")
          : this.#members.parts(row, answer, this.#search.value),
    },
    {
      name: "coming",
      title: "Coming",
      question: "coming",
      table: "actions",
      parts: (_, { answer }) => coming(answer),
    },
    {
      name: "history",
      title: "History",
      question: "closes",
      head: () => this.#history.head(),
      hasChart: () => this.#history.hasChart,
      chart: (_, size) => this.#history.chart(size),
      parts: () => this.#history.parts(),
    },
  ];
  #id;
  #asked = {};
  #view; // has its own copy of the row, so that all its figures are of one cut
  #drawn;
  #drawnAt;
  #pointer;
  #fetching = false;

  constructor(onChoose) {
    const point = (x) => {
      this.#pointer = x;
      this.#draw();
    };
    for (const kind of ["pointerdown", "pointermove"]) {
      this.#figure.addEventListener(kind, (event) =>
        point(event.clientX - this.#figure.getBoundingClientRect().left),
      );
    }
    this.#figure.addEventListener(
      "pointerleave",
      ({ pointerType }) => pointerType === "touch" || point(undefined),
    );
    new ResizeObserver(() => this.#draw()).observe(this.#figure);
    this.#search.addEventListener("input", () => this.#draw(true));
    byId("tab").addEventListener("click", ({ target }) => {
      if (!target.matches("button")) return;
      if (target.dataset.index) return onChoose(target.dataset.index);
      (this.#tab.name === "history" ? this.#history : this.#members).press(target);
      this.#draw(true);
    });
    this.#offerTabs();
  }

  get #tab() {
    return this.#tabs.find(({ name }) => name === place("tab")) ?? this.#tabs[0];
  }

  #offerTabs() {
    const choose = (tab) => {
      this.#pointer = undefined;
      go({ index: this.#id, tab: tab !== this.#tabs[0] && tab.name });
      this.show(this.#id);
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
  }

  async show(id) {
    this.#id = id;
    const [row, tab] = [feed.rows.get(id), this.#tab];
    const isOld = tab.question && Date.now() - this.#asked.at > REFRESH_MS;
    this.#draw();
    if (!row || this.#fetching || (row === this.#asked.row && tab === this.#asked.tab && !isOld)) return;
    this.#fetching = true;
    const [view, answer] = await Promise.all([
      ask("index", { id }),
      tab.question ? ask(tab.question, { id }) : null,
    ]);
    this.#fetching = false;
    if (this.#id !== id || this.#tab !== tab) return this.show(this.#id);
    if (!view || answer === undefined) return;
    this.#view = { ...view, answer, tab };
    this.#asked = { row, tab, at: Date.now() };
    if (tab.name === "history") this.#history.follow(view.row, answer);
    this.#draw();
  }

  #draw(hasChanged = false) {
    const [row, tab] = [feed.rows.get(this.#id), this.#tab];
    const own = row && this.#view?.row.id === row.id ? this.#view : undefined;
    const view = own?.tab === tab ? own : undefined;
    for (const { button } of this.#tabs) {
      button.ariaSelected = button === tab.button;
      button.tabIndex = button === tab.button ? 0 : -1;
    }
    byId("tab").ariaLabel = tab.title;
    byId("tabs").hidden = byId("tab").hidden = !row;
    setChildren(byId("summary"), ...(row ? summary(own?.row ?? row, own ?? {}) : absent(this.#id)));
    byId("tools").hidden = !view || !tab.table;
    this.#search.hidden = tab.table !== "members";
    if (view && tab.table) byId("download").href = address(`api/${tab.table}.csv`, { id: row.id });

    const shown = view ?? feed.link;
    if (hasChanged || this.#drawn !== shown || this.#drawnAt !== location.hash) {
      [this.#drawn, this.#drawnAt] = [shown, location.hash];
      const wait = CUT_OFF[feed.link] ? nothing(`${CUT_OFF[feed.link]}, so this cannot be shown.`) : [];
      setChildren(byId("head"), ...((view && tab.head?.()) ?? []));
      setChildren(byId("sections"), ...(view ? tab.parts(view.row, view) : wait));
    }
    this.#figure.hidden = !view || !tab.hasChart?.();
    const { clientWidth: width, clientHeight: height } = this.#figure;
    if (width) setChildren(this.#figure, tab.chart(view, { width, height, pointer: this.#pointer }));
  }
}

/** Why the index that the address names is not shown. */
function absent(id) {
  if (!id) return [];
  const unknown =
    feed.link === "connected"
      ? "There is no such index on this board"
      : "Nothing has been heard of this index yet";
  const words = CUT_OFF[feed.link]
    ? `${CUT_OFF[feed.link]}, so this index cannot be shown.`
    : `${unknown}. It will be shown if it comes.`;
  return [html("h2", {}, id), html("p", { class: "indicative" }, words)];
}
