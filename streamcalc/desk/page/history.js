// The History tab: an index's closes over a range, and why it moved. Without a history, the latest closes.

import { attributionTable } from "./attribution.js";
import { html } from "./dom.js";
import { address, feed, list } from "./feed.js";
import { signedPercent } from "./format.js";
import { historyChart, legend } from "./history_chart.js";
import { go, place } from "./place.js";
import { entry, muted, nothing, section, table, toned } from "./sections.js";
import { RANGES, latestRevisions, spanOf } from "./spans.js";
import { difference, pointsText } from "./totals.js";

const USUAL_RANGE = "1Y";
const CLOSES_AT_FIRST = 5;
const AGAIN_MS = 3000; // after a failure, or while the history lacks a close that the board has
const OLD_MS = 60000;

const chosenRange = () => (Object.hasOwn(RANGES, place("range")) ? place("range") : USUAL_RANGE);
const route = (id, what) => `indices/${encodeURIComponent(id)}/${what}`;
const download = (url, what) =>
  html("a", { href: url, download: "", "aria-label": `Download ${what} as CSV` }, "Download CSV");
const warning = (words) => html("p", { class: "indicative" }, `▲ ${words[0].toUpperCase()}${words.slice(1)}`);
const percentOf = (level, from) => (Number(from) ? 100 * (level / from - 1) : undefined);

/** The answer to the latest question. An earlier one's is kept only while the same is asked again. */
class Kept {
  answer;
  #key;
  #at = 0;
  #isAsking = false;

  async want(key, maxAge, ask, onAnswer) {
    if (
      key === this.#key &&
      (this.#isAsking || Date.now() - this.#at < (this.answer.rows ? maxAge : AGAIN_MS))
    )
      return;
    if (key !== this.#key) this.answer = undefined;
    [this.#key, this.#isAsking] = [key, true];
    const answer = await ask();
    if (key !== this.#key) return;
    if (answer.status !== 0 || !this.answer) this.answer = answer;
    [this.#at, this.#isAsking] = [Date.now(), false];
    onAnswer();
  }
}

export class History {
  #onChange;
  #row;
  #heard = []; // the latest closes, which the monitor has without a history; oldest first
  #closes = new Kept();
  #attribution = new Kept();
  #showsAll = new Set();

  constructor(onChange) {
    this.#onChange = onChange;
  }

  follow(row, heard) {
    if (row.id !== this.#row?.id) this.#showsAll.clear();
    [this.#row, this.#heard] = [row, heard.toReversed()];
    const kept = new Map(this.#closes.answer?.rows?.map(({ date, revision }) => [date, revision]));
    const isBehind =
      heard.some(({ date, revision }) => kept.get(date) < revision) || !kept.has(heard[0]?.date);
    const ask = async () => {
      const answer = await list(route(row.id, "closes"), { revisions: "all" });
      return { ...answer, rows: answer.rows && latestRevisions(answer.rows) };
    };
    this.#closes.want(row.id, heard.length && isBehind ? AGAIN_MS : OLD_MS, ask, this.#onChange);
  }

  /** Acts on a press of one of its buttons. */
  press({ dataset }) {
    if (dataset.range) go({ index: this.#row.id, range: dataset.range });
    if (dataset.all) this.#showsAll.add(dataset.all);
  }

  get #isKept() {
    return this.#closes.answer?.rows?.length > 0;
  }

  get #gaps() {
    return this.#closes.answer?.last?.gaps ?? [];
  }

  get #span() {
    const closes = this.#isKept ? this.#closes.answer.rows : this.#heard;
    return this.#closes.answer && closes.length ? spanOf(closes, chosenRange()) : undefined;
  }

  get hasChart() {
    return Boolean(this.#span);
  }

  head() {
    const span = this.#span;
    if (!span) return [];
    const { base, last, from, closes } = span;
    const button = (range) =>
      html("button", { type: "button", "data-range": range, "aria-pressed": range === chosenRange() }, range);
    const [change, places] = difference(base, last.level);
    const percent = signedPercent(percentOf(last.level, base));
    const ends = [
      `From ${base} ${from ? "on" : "before"} ${closes[0].date}`,
      `to ${last.level} on ${last.date}`,
    ];
    return [
      html(
        "div",
        { class: "ranges", role: "group", "aria-label": "Range" },
        ...Object.keys(RANGES).map(button),
      ),
      html("p", { id: "change" }, toned(change, pointsText(change, places) + (percent && ` (${percent})`))),
      html("p", { class: "ends" }, muted(ends[0]), " ", muted(ends[1])),
    ];
  }

  chart(size) {
    return historyChart(this.#span, this.#gaps, size);
  }

  parts() {
    const [span, answer] = [this.#span, this.#closes.answer];
    if (!answer) return nothing("Reading its closes…");
    const lack = !answer.rows && html("p", { class: "advice" }, ...withoutHistory(answer));
    if (!span) return [...nothing("It has no close yet."), lack];
    return [
      legend(span, this.#gaps),
      lack,
      this.#isKept && this.#why(span),
      this.#table(span),
      remarks(span.closes),
    ];
  }

  #why({ closes, base, from, last }) {
    const [path, range] = [route(this.#row.id, "attribution"), { ...(from && { from }), to: last.date }];
    const revisions = closes.reduce((count, { revision }) => count + revision, 0);
    const key = JSON.stringify([path, range, revisions]);
    // A close comes a moment before the members that explain it, so an answer with a gap is soon old.
    const maxAge = this.#attribution.answer?.last?.gaps?.length ? 5 * AGAIN_MS : Infinity;
    this.#attribution.want(key, maxAge, () => list(path, range), this.#onChange);
    const { rows, last: page, error } = this.#attribution.answer ?? {};
    if (error)
      return section("Attribution", "", ...[`It cannot be given: ${error}`, ...this.#gaps].map(warning));
    if (!rows) return section("Attribution", "", muted("Adding it up…"));
    return section(
      "Attribution, in points",
      download(address(`v1/${path}`, { ...range, format: "csv" }), "the attribution"),
      ...(page.gaps ?? []).map(warning), // those of this range, and of its closes too
      ...attributionTable(rows, difference(base, last.level), this.#showsAll.has("symbols")),
    );
  }

  #table({ closes, from, last }) {
    const { id } = this.#row;
    const line = (close) => {
      const percent = percentOf(close.level, close.previous_close ?? close.before);
      const [kind, words] = close.backtested
        ? ["muted", "Back-tested"]
        : [
            close.status,
            (close.status === "firm" ? "● Firm" : "◐ Indicative") + (close.revision ? " ⚑ Restated" : ""),
          ];
      return [
        close.date,
        close.level,
        toned(percent, signedPercent(percent)),
        html("span", { class: kind }, words),
      ];
    };
    const listed = closes.slice(this.#showsAll.has("closes") ? 0 : -CLOSES_AT_FIRST).reverse();
    const csv = this.#isKept
      ? address(`v1/${route(id, "closes")}`, { ...(from && { from }), to: last.date, format: "csv" })
      : address("api/closes.csv", { id });
    return section(
      "Closes",
      download(csv, "the closes"),
      table(["Date", `Close, ${last.currency ?? this.#row.currency}`, "Change", "Status"], listed.map(line)),
      listed.length < closes.length &&
        html(
          "button",
          { type: "button", class: "link", "data-all": "closes" },
          `Show all ${closes.length.toLocaleString("en")}`,
        ),
    );
  }
}

function withoutHistory({ status, error }) {
  const some = "Only the latest closes that the monitor has heard are shown, with no attribution. ";
  if (status !== 404) return [some, `The history cannot be read: ${error}.`];
  if (error.startsWith("there is no index")) return [some, "The history has nothing of this index yet."];
  if (feed.is_client) return [some, "Ask the index's provider for earlier ones."];
  return [
    some,
    "To keep every close, run ",
    html("code", {}, "streamcalc monitor --history FILE"),
    " on Kafka or on a run's folder.",
  ];
}

function remarks(closes) {
  const remark = ({ date, reason, revision, restated, first_published: first }) => {
    const revised = revision && `Revision ${revision}${first ? `, first published as ${first}` : ""}.`;
    const words = [revised, restated && `By ${restated}`, reason].filter(Boolean).join(" ");
    return words && entry(date, revision ? "⚑ Restated" : "In doubt", words);
  };
  const found = closes.map(remark).filter(Boolean).reverse();
  return found.length > 0 && section("Remarks", "", html("ul", {}, ...found));
}
