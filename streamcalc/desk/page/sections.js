// The text of the panel. Each function gives elements, or nothing where the index has nothing to show.

import { html } from "./dom.js";
import { feed } from "./feed.js";
import { clock, direction, high, low, moment, placesOf, priceText, share } from "./format.js";
import { signed, signedPercent, zonedClock, zonedMoment } from "./format.js";
import { stateOf, statusText } from "./status.js";

export const muted = (text) => html("span", { class: "muted" }, text);
export const nothing = (words) => [html("p", { class: "muted" }, words)];
export const entry = (day, title, words) =>
  html("li", {}, muted(`${day} `), html("strong", {}, title), html("p", {}, words));
export const toned = (number, text) => html("span", { class: direction(number) }, text);
export const section = (title, note, ...content) =>
  html("section", {}, html("h3", {}, title, muted(note)), ...content);

function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value);
  return html(
    "dl",
    {},
    ...known.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );
}

export function table(headings, rows) {
  const line = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, line("th", headings), ...rows.map((cells) => line("td", cells)));
}

export function summary(row, { latest, directory }) {
  const about = [row.name ?? row.family, directory && nature(directory), row.currency];
  return [
    html("h2", {}, row.id),
    html(
      "p",
      { class: "muted" },
      about.filter(Boolean).join(" · "),
      latest && " · ",
      latest && html("time", {}, latest.date),
    ),
    html(
      "p",
      { class: "quote" },
      html("strong", {}, row.level ?? "No level"),
      row.change && toned(row.percent, `${row.change} (${signedPercent(row.percent)})`),
      html("span", { class: stateOf(row) }, statusText(row)),
    ),
    latest?.backtested && html("p", { class: "muted" }, "Back-tested: this is before its live date."),
    row.closed_on && html("p", { class: "muted" }, `This is its close of ${row.closed_on}.`),
    row.state === "held" && html("p", { class: "held" }, `■ ${row.reason}`),
    latest?.status === "indicative" &&
      html(
        "p",
        { class: "indicative" },
        `◐ Indicative: ${latest.reason ?? `coverage is ${share(latest.coverage)}`}`,
      ),
    latest?.status === "firm" &&
      latest.reason &&
      html("p", { class: "indicative" }, `⚑ Firm, though ${latest.reason}`),
  ];
}

function nature({ kind, return: returns }) {
  return [kind?.replaceAll("_", " "), returns !== kind && `${returns} return`].filter(Boolean).join(" · ");
}

export function overview(row, view) {
  return [day, futures, derivation, notices, contributors, staleMembers].map((part) => part(row, view));
}

function day(row, { latest, directory }) {
  const zone = row.timezone;
  const closed = latest?.type === "close";
  return facts({
    "Previous close": row.previous,
    High: high(row),
    Low: low(row),
    Coverage: latest && share(latest.coverage),
    "As of": latest && zonedClock(latest.ts, zone),
    [closed ? "Next open" : "Close"]:
      directory && zonedMoment(closed ? directory.next_opens_at : directory.closes_at, zone),
    ISIN: directory?.isin,
    RIC: directory?.ric,
    Ticker: directory?.ticker,
    "Live date": directory?.live_date,
  });
}

function futures(row, { latest, directory }) {
  const { twap_window: period, roll } = directory ?? {};
  const { twap = {}, weights = {}, implied_close: implied, ts } = latest ?? {};
  const contracts = Object.keys({ ...weights, ...twap });
  if (!period && !contracts.length) return null;
  const columns = period || Object.keys(twap).length ? 3 : 2;
  const passed = period?.filter((edge) => Date.parse(ts) >= Date.parse(edge)).length;
  const rolling = roll && roll.first_day <= directory.date && directory.date <= roll.last_day;
  const rollDays = roll && [...new Set([roll.first_day, roll.last_day])].join(" to ");
  return section(
    "Futures",
    period && ["TWAP window not yet open", "TWAP running", "TWAP window over"][passed],
    facts({
      "TWAP window": period && `${clock(period[0], row.timezone)} – ${zonedClock(period[1], row.timezone)}`,
      "Implied close": implied,
      [`${rolling ? "Rolling" : "Next roll"}, ${rollDays}`]: roll && `${roll.out_of} → ${roll.into}`,
    }),
    table(
      ["Contract", "Weight", "TWAP"].slice(0, columns),
      contracts.map((name) => [name, weights[name] ?? "–", twap[name] ?? "–"].slice(0, columns)),
    ),
  );
}

const inWords = (value) =>
  typeof value !== "object"
    ? String(value)
    : Object.entries(value)
        .map(([name, each]) => (Array.isArray(value) ? inWords(each) : `${name} ${inWords(each)}`))
        .join(", ");

function derivation(row, { directory, detail }) {
  if (!directory?.kind || !(directory.parents?.length || directory.terms)) return null;
  const formula = detail?.formula;
  const line = (id) => {
    const { level, base } = formula?.parents.find((parent) => parent.id === id) ?? {};
    const percent = Number(base) ? 100 * (level / base - 1) : 0;
    const name = feed.rows.has(id)
      ? html("button", { type: "button", class: "link", "data-index": id }, id)
      : id;
    return [name, base ?? "–", level ?? "–", level ? toned(percent, signedPercent(percent)) : "–"];
  };
  const terms = Object.entries(directory.terms ?? {}).map(([key, value]) => [
    key.replaceAll("_", " "),
    inWords(value),
  ]);
  const numbers = Object.entries(formula?.numbers ?? {}).map(([key, value]) => [
    key,
    String(+value.toPrecision(10)),
  ]);
  return html(
    "div",
    {},
    section(
      "Derived from",
      formula ? `as of ${zonedClock(detail.ts, row.timezone)}` : "",
      table(["Parent", formula?.since ?? "Base", "Level", "Change"], (directory.parents ?? []).map(line)),
      facts(Object.fromEntries(terms)),
    ),
    formula &&
      section(
        "Formula",
        "",
        html("p", {}, html("code", {}, formula.text)),
        facts(Object.fromEntries(numbers)),
      ),
  );
}

function notices(row, view) {
  const item = (notice) => {
    const [kind, words] =
      notice.type === "close"
        ? [
            "revised",
            `The close of ${notice.date} is now ${notice.level} (revision ${notice.revision}). ${notice.reason ?? ""}`,
          ]
        : [notice.status, notice.reason];
    const label = html("span", { class: kind }, `⚑ ${kind[0].toUpperCase()}${kind.slice(1)} `);
    return html("li", {}, label, muted(zonedMoment(notice.ts, row.timezone)), html("p", {}, words));
  };
  return view.notices.length > 0 && section("Notices", "", html("ul", {}, ...view.notices.map(item)));
}

function contributors(row, { detail }) {
  if (!detail?.contributors.length) return null;
  const places = row.level ? placesOf(row.level) : 2;
  const line = ({ symbol, price, weight, change, points }) => [
    symbol,
    priceText(price),
    share(weight),
    toned(change, signedPercent(100 * change)),
    toned(points, signed(points, places)),
  ];
  return section(
    "Top contributors",
    `before FX, as of ${zonedClock(detail.ts, row.timezone)}`,
    table(["Member", "Price", "Weight", "Change", "Points"], detail.contributors.map(line)),
  );
}

function staleMembers(row, { detail, directory }) {
  if (!detail || detail.formula || directory?.method === "futures") return null;
  if (!detail.stale_count) return section("Stale members", "none");
  const line = ({ symbol, weight, priced_at: at }) => [
    symbol,
    share(weight),
    at ? moment(at, row.timezone) : "–",
  ];
  return section(
    "Stale members",
    `${detail.stale_count} not priced today`,
    table(["Member", "Weight", `Last priced, ${row.timezone ?? "UTC"}`], detail.stale.map(line)),
  );
}
