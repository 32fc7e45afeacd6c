// Numbers and times as text. Published prices arrive as text, and are never parsed to be shown.

const formats = new Map();

function formatter(timeZone = "UTC", name, options) {
  const key = `${name} ${timeZone}`;
  if (!formats.has(key)) {
    try {
      formats.set(key, new Intl.DateTimeFormat("en-GB", { ...options, timeZone }));
    } catch {
      // The browser does not know the zone. UTC is given, and named.
      const named = { hour: "2-digit", minute: "2-digit", timeZoneName: "short", timeZone: "UTC" };
      formats.set(key, new Intl.DateTimeFormat("en-GB", named));
    }
  }
  return formats.get(key);
}

/** Each takes epoch seconds or RFC 3339, and a time zone. */
const timeFormat = (name, options) => (time, zone) =>
  formatter(zone, name, options).format(typeof time === "number" ? time * 1000 : Date.parse(time));

export const clock = timeFormat("clock", { timeStyle: "medium" });
export const minute = timeFormat("minute", { timeStyle: "short" });
export const moment = timeFormat("moment", {
  day: "numeric",
  month: "short",
  hour: "2-digit",
  minute: "2-digit",
});

/** With the zone's name, for a time that stands by itself. */
const zoned =
  (format) =>
  (time, zone = "UTC") =>
    `${format(time, zone)} ${zone}`;
export const zonedClock = zoned(clock);
export const zonedMoment = zoned(moment);

/** A deadline comes with the offset of its zone, so its own digits are the local time. */
export const deadlineText = ({ deadline, timezone }) =>
  `${deadline.slice(0, 10)} ${deadline.slice(11, 16)} ${timezone}`;

export function duration(seconds) {
  if (seconds < 120) return `${Math.max(0, Math.floor(seconds))}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)}h`;
  return `${Math.floor(seconds / 86400)}d`;
}

export const signed = (number, places = 2) => (number < 0 ? "" : "+") + number.toFixed(places);
export const signedPercent = (percent) => (percent === undefined ? "" : `${signed(percent)}%`);
export const priceText = (price) => price.toFixed(price < 1 ? 4 : 2);
export const share = (fraction) => `${(100 * fraction).toFixed(2)}%`;
export const direction = (number) => (number > 0 ? "up" : number < 0 ? "down" : "muted");
export const high = (row) => (row.partial ? `≥${row.high}` : row.high);
export const low = (row) => (row.partial ? `≤${row.low}` : row.low);
export const placesOf = (price) => price.split(".")[1]?.length ?? 0;
export const indices = (count) => `${count.toLocaleString("en")} ${count === 1 ? "index" : "indices"}`;
