// Tables of points that add up as they are shown. Sums are in whole units of the last decimal place.

import { html } from "./dom.js";
import { placesOf } from "./format.js";
import { toned } from "./sections.js";

/** Of a float, or exactly of a level's digits. */
export function units(figure, places) {
  if (typeof figure === "number") return BigInt(Math.round(figure * 10 ** places));
  const [whole, fraction = ""] = figure.split(".");
  return BigInt(whole + fraction.padEnd(places, "0").slice(0, places));
}

export function pointsText(count, places) {
  const digits = String(count < 0 ? -count : count).padStart(places + 1, "0");
  const sign = count < 0 ? "-" : count > 0 ? "+" : "";
  return sign + (places ? `${digits.slice(0, -places)}.${digits.slice(-places)}` : digits);
}

export const points = (count, places) => toned(count, pointsText(count, places));
export const sum = (counts) => counts.reduce((a, b) => a + b, 0n);

/** From one level to another, as [units, places]. */
export function difference(from, to) {
  const places = Math.max(placesOf(from), placesOf(to));
  return [units(to, places) - units(from, places), places];
}

/** What `figures` rounded figures leave of a total. It is called rounding only if that can account for it. */
export function remainder(left, figures, otherwise) {
  return Math.abs(Number(left)) <= figures / 2 + 1 ? "Rounding" : otherwise;
}

export const footRow = (title, cells, kind = "muted") =>
  html("tr", { class: kind }, html("th", { scope: "row" }, title), ...cells);
