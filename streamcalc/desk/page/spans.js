// The ranges of an index's history, and the closes that each covers. Dates are ISO text, which sorts.

const iso = (year, month, day) => new Date(Date.UTC(year, month - 1, day)).toISOString().slice(0, 10);

/** A month before 31 March is the last day of February. */
const monthsBack = (count) => (year, month, day) =>
  [iso(year, month - count, day), iso(year, month - count + 1, 0)].sort()[0];

/** Each gives the date whose close it begins from. */
export const RANGES = {
  "1W": (year, month, day) => iso(year, month, day - 7),
  "1M": monthsBack(1),
  "3M": monthsBack(3),
  YTD: (year) => iso(year - 1, 12, 31),
  "1Y": monthsBack(12),
  "5Y": monthsBack(60),
  All: () => "",
};

/** Each date's latest revision, with what was first published, from all revisions in their order. */
export function latestRevisions(records) {
  const days = new Map();
  for (const record of records) {
    const revision = Number(record.revision ?? 0);
    const earlier = days.get(record.date);
    const first = earlier && (earlier.revision ? earlier.first_published : earlier.level);
    days.set(record.date, { ...record, revision, first_published: first });
  }
  const closes = [...days.values()];
  closes.forEach((close, n) => (close.before = closes[n - 1]?.level)); // a back-tested close names no previous one
  return closes;
}

/**
 * A range ends at the latest close, and begins at the last one on or before its first date. Where there
 * is none, it begins at the level before the earliest close, as the API's attribution does.
 */
export function spanOf(closes, range) {
  const last = closes.at(-1);
  const start = RANGES[range](...last.date.split("-").map(Number));
  const at = closes.findLastIndex(({ date }) => date <= start);
  const own = closes.slice(Math.max(at, 0));
  const [first] = own;
  if (at < 0 && first.previous_close) return { closes: own, last, base: first.previous_close };
  return { closes: own, last, base: first.level, from: first.date };
}
