// A chart of closes. The back-tested part, closes that were restated or in doubt, and gaps each have a mark.

import { frame, label, levelRules, nearest } from "./chart.js";
import { html, svg } from "./dom.js";
import { direction, placesOf } from "./format.js";

const DAY = 86400;
const LONGEST_PAUSE = 14 * DAY;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const seconds = (date) => Date.parse(date) / 1000;
const diamond = (x, y) => svg("path", { class: "mark restated", d: `M${x} ${y - 5}l5 5l-5 5l-5 -5Z` });
const ring = (x, y) => svg("circle", { class: "mark doubted", cx: x, cy: y, r: 3.5 });
const band = (kind, x, to, y, height) =>
  svg("rect", { class: kind, x, y, width: Math.max(to - x, 2), height });

const remarksOn = (close) =>
  [
    close.backtested && "back-tested",
    close.revision && "restated",
    close.status === "indicative" && "indicative",
  ].filter(Boolean);

/** [time, text] at round days, months or years. */
function dateTicks(start, end, count) {
  const rough = (end - start) / DAY / count;
  const ticks = [];
  if (rough <= 14) {
    const step = [1, 2, 7, 14].find((days) => days >= rough) * DAY;
    for (let time = end; time >= start; time -= step) {
      const day = new Date(time * 1000);
      ticks.push([time, `${day.getUTCDate()} ${MONTHS[day.getUTCMonth()]}`]);
    }
    return ticks;
  }
  const step = [1, 2, 3, 6, 12, 24, 60, 120].find((months) => months * 31 >= rough) ?? 240;
  const year = new Date(start * 1000).getUTCFullYear();
  for (let month = Math.floor((year * 12) / step) * step; ; month += step) {
    const time = Date.UTC(Math.floor(month / 12), month % 12) / 1000;
    if (time > end) return ticks;
    if (time >= start) ticks.push([time, month % 12 ? MONTHS[month % 12] : String(month / 12)]);
  }
}

/**
 * The places of the closes before which some are missing: the history says that it has gaps and the close
 * does not follow from the one before, or the pause is longer than any run of holidays.
 */
const afterGaps = (closes, gaps) =>
  closes.flatMap(({ date, previous_close: previous }, n) => {
    const before = closes[n - 1];
    if (!before) return [];
    const isUnlinked = gaps.length > 0 && Number(previous) > 0 && Number(previous) !== Number(before.level);
    return isUnlinked || seconds(date) - seconds(before.date) > LONGEST_PAUSE ? [n] : [];
  });

export function historyChart({ closes, base, last }, gaps, { width, height, pointer }) {
  const times = closes.map(({ date }) => seconds(date));
  const levels = closes.map(({ level }) => Number(level));
  const box = { left: 6, right: width - 14 - 6.5 * last.level.length, top: 18, bottom: height - 20 };
  const session = closes.length > 1 ? undefined : [times[0] - DAY, times[0] + DAY];
  const scale = frame({ times, levels, session }, { previous: base }, box);
  const { x, y } = scale;
  const at = (n) => [x(times[n]), y(levels[n])];
  const breaks = new Set(afterGaps(closes, gaps));
  const line = (from, to) =>
    closes
      .slice(from, to)
      .map((_, n) => `${!n || breaks.has(from + n) ? "M" : "L"}${at(from + n).map((v) => v.toFixed(1))}`);
  const tested = closes.findLastIndex((close) => close.backtested) + 1; // how many are
  const shade = (kind, from, to) => band(kind, x(times[from]), x(times[to]), box.top, box.bottom - box.top);

  const marked = pointer === undefined ? closes.length - 1 : nearest(times, x, pointer);
  const reading = [closes[marked].date, closes[marked].level, ...remarksOn(closes[marked])].join(" · ");
  const [markedX, markedY] = at(marked);
  const described = `The closes from ${closes[0].date} to ${last.date}`;
  return svg(
    "svg",
    { width, height, role: "img", "aria-label": described, class: direction(last.level - base) },
    tested > 0 && shade("backtested", 0, tested - 1),
    ...[...breaks].map((n) => shade("gap", n - 1, n)),
    ...levelRules(scale, { width, height }, placesOf(last.level)),
    ...dateTicks(scale.start, scale.end, width / 80).map(([time, text]) =>
      label(Math.max(x(time), 20), height - 4, text),
    ),
    scale.across(Number(base), "baseline"),
    tested > 0 && svg("path", { class: "trace tested", d: line(0, tested).join("") }),
    svg("path", { class: "trace", d: line(Math.max(tested - 1, 0)).join("") }),
    pointer !== undefined &&
      svg("line", { class: "crosshair", x1: markedX, x2: markedX, y1: box.top, y2: box.bottom }),
    svg("circle", { cx: markedX, cy: markedY, r: 3 }),
    svg(
      "g",
      {},
      ...closes
        .flatMap((close, n) => [
          close.revision && diamond(...at(n)),
          close.status === "indicative" && ring(...at(n)),
        ])
        .filter(Boolean),
    ),
    label(0, 11, reading, { class: "readout", "text-anchor": "start" }),
  );
}

/** Only of the marks that the chart has. */
export function legend({ closes }, gaps) {
  const key = (words, shape) =>
    html("span", {}, svg("svg", { width: 14, height: 12, "aria-hidden": true }, shape), words);
  return html(
    "p",
    { class: "legend muted" },
    closes.some((close) => close.backtested) && key("Back-tested", band("backtested", 0, 14, 0, 12)),
    closes.some((close) => close.revision) && key("Restated", diamond(7, 6)),
    closes.some((close) => close.status === "indicative") && key("Indicative", ring(7, 6)),
    afterGaps(closes, gaps).length > 0 && key("Gap", band("gap", 0, 14, 0, 12)),
  );
}
