// A day's levels as a sparkline or a chart. Both span the whole session, so the line grows through the day.

import { svg } from "./dom.js";
import { direction, minute, placesOf, zonedClock } from "./format.js";

const MINUTES_BETWEEN_TICKS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720];

/** Maps times and levels into a box, with the previous close always in view. */
export function frame({ times, levels, session }, row, { left, right, top, bottom }) {
  const start = Math.min(times[0], session?.[0] ?? Infinity);
  const end = Math.max(times.at(-1), session?.[1] ?? 0, start + 1);
  const shown = row.previous ? [...levels, Number(row.previous)] : levels;
  const [least, most] = [Math.min(...shown), Math.max(...shown)];
  const margin = (most - least) * 0.06 || Math.abs(most) * 0.001 || 1;
  const [low, high] = [least - margin, most + margin];
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  const y = (level) => bottom - ((level - low) / (high - low)) * (bottom - top);
  const points = times.map((time, n) => `${x(time).toFixed(1)} ${y(levels[n]).toFixed(1)}`);
  const across = (level, kind) =>
    svg("line", { class: kind, x1: left, x2: right, y1: y(level), y2: y(level) });
  return { start, end, low, high, x, y, across, path: `M${points[0]}L${points.join("L")}` };
}

function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, n) => (first + n) * step);
}

function levelTicks(low, high, count, places) {
  const rough = Math.max((high - low) / count, 10 ** -places);
  const power = 10 ** Math.floor(Math.log10(rough));
  return multiples(power * [1, 2, 5, 10].find((factor) => factor * power >= rough), low, high);
}

export const label = (x, y, text, more = {}) => svg("text", { x, y, "text-anchor": "middle", ...more }, text);

export const levelRules = ({ low, high, y, across }, { width, height }, places) =>
  levelTicks(low, high, height / 40, places).flatMap((level) => [
    across(level, "rule"),
    label(width, y(level) + 4, level.toFixed(places), { "text-anchor": "end" }),
  ]);

/** The place of the time that is drawn nearest to the pointer. */
export function nearest(times, x, pointer) {
  const distances = times.map((time) => Math.abs(x(time) - pointer));
  return distances.indexOf(Math.min(...distances));
}

/** On round times of the index's own zone, which may be half an hour off UTC's. */
function timeTicks(start, end, count, zone) {
  const rough = (end - start) / count;
  const step = MINUTES_BETWEEN_TICKS.map((minutes) => minutes * 60).find((s) => s >= rough) ?? rough;
  const [hours, minutes] = minute(start, zone)
    .split(":")
    .map((part) => parseInt(part, 10));
  const midnight = start - (start % 60) - hours * 3600 - minutes * 60;
  return multiples(step, start - midnight, end - midnight).map((time) => time + midnight);
}

export function sparkline(series, row) {
  const picture = svg("svg", { width: 80, height: 22, class: direction(row.percent), "aria-hidden": true });
  if (series?.times.length) {
    const { across, path } = frame(series, row, { left: 1, right: 79, top: 1, bottom: 21 });
    if (row.previous) picture.append(across(Number(row.previous), "baseline"));
    picture.append(svg("path", { class: "trace", d: path }));
  }
  return picture;
}

/** `twapWindow` is shaded. `pointer` is the x at which to read off a level, if any. */
export function dayChart(series, row, { width, height, twapWindow, pointer }) {
  const described = { width, height, role: "img", "aria-label": `The day's levels of ${row.id}` };
  if (!series.times.length || !row.level) {
    return svg("svg", described, label(width / 2, height / 2, "No intraday levels yet"));
  }

  const { times, levels } = series;
  const places = placesOf(row.level);
  const box = { left: 0, right: width - 14 - 6.5 * row.level.length, top: 18, bottom: height - 20 };
  const scale = frame(series, row, box);
  const { start, end, x, y, across, path } = scale;
  const parts = [];

  if (twapWindow) {
    const [from, to] = twapWindow.map((time) => x(Math.min(Math.max(Date.parse(time) / 1000, start), end)));
    parts.push(
      svg("rect", { class: "window", x: from, y: box.top, width: to - from, height: box.bottom - box.top }),
      to > from && label(Math.max(to, 240), 11, "TWAP window", { "text-anchor": "end" }),
    );
  }
  parts.push(...levelRules(scale, { width, height }, places));
  for (const time of timeTicks(start, end, width / 70, row.timezone)) {
    parts.push(label(Math.max(x(time), 15), height - 4, minute(time, row.timezone)));
  }
  parts.push(
    row.previous && across(Number(row.previous), "baseline"),
    svg("path", { class: "area", d: `${path}V${box.bottom}H${x(times[0])}Z` }),
    svg("path", { class: "trace", d: path }),
  );

  let marked = times.length - 1;
  if (pointer !== undefined) {
    marked = nearest(times, x, pointer);
    const at = x(times[marked]);
    const reading = `${zonedClock(times[marked], row.timezone)} · ${levels[marked].toFixed(places)}`;
    parts.push(
      svg("line", { class: "crosshair", x1: at, x2: at, y1: box.top, y2: box.bottom }),
      label(0, 11, reading, { class: "readout", "text-anchor": "start" }),
    );
  } else {
    parts.push(label(0, 11, `Times in ${row.timezone ?? "UTC"}`, { "text-anchor": "start" }));
  }
  parts.push(svg("circle", { cx: x(times[marked]), cy: y(levels[marked]), r: 3 }));
  return svg("svg", { ...described, class: direction(row.percent) }, ...parts);
}
