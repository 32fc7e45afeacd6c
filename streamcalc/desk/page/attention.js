// What needs attention, worst first. The monitor words it; the page adds what only a browser can know.

import { byId, html, setChildren, setText } from "./dom.js";
import { ask, feed } from "./feed.js";
import { deadlineText, indices, share, zonedMoment } from "./format.js";

const MOST_NAMED = 6;
const LABELS = {
  worker: "✕ No worker",
  late: "✕ Late",
  stale: "✕ Stale",
  fault: "■ Held",
  hold: "■ Held",
  due: "▲ Due",
  doubt: "◐ Doubt",
  file: "▲ Failed file",
  refused: "▲ Refused",
  action: "▲ Bad action",
  calendar: "▲ Calendar",
  host: "▲ Trouble",
  list: "▲ Unlisted",
  reject: "▲ Rejected",
  override: "✎ Override",
};
const STOPS_LEVELS = ["worker", "late", "stale", "fault", "hold"];

export class Attention {
  #list = byId("concerns");
  #showsNotes = false;
  #counts;
  #opened = new Map(); // by concern: all the indices that it affects, or null while they are awaited

  constructor(onChoose) {
    byId("attention").addEventListener("click", ({ target }) => {
      if (target.dataset.index) onChoose(target.dataset.index);
      if (target.matches(".copy")) copy(target);
      if (target.dataset.concern) this.#toggle(target.dataset.concern);
      if (target.id === "notes") {
        this.#showsNotes = !this.#showsNotes;
        this.show(this.#counts);
      }
    });
  }

  async #toggle(key) {
    if (!this.#opened.delete(key)) {
      const [cause, subject, reason] = JSON.parse(key);
      this.#opened.set(key, null);
      this.show(this.#counts);
      const all = await ask("affected", { cause, subject, reason });
      if (this.#opened.has(key)) this.#opened.set(key, all);
    }
    this.show(this.#counts);
  }

  /** Returns how many things need a person. */
  show(counts) {
    this.#counts = counts;
    const { concerns, count, urgent: told } = feed.attention;
    const unexplained = counts.stale && !concerns.some(({ kind }) => kind === "worker" || kind === "late");
    const all = unexplained && feed.link === "connected" ? [overdue(counts.stale), ...concerns] : concerns;
    const urgent = told + all.length - concerns.length;
    const shown = all.filter((concern) => concern.needs_person || this.#showsNotes);

    const [tone, words] = summary(urgent);
    byId("verdict").className = tone;
    setText(byId("verdict"), words);
    const notes = byId("notes");
    notes.hidden = count === told;
    notes.ariaExpanded = this.#showsNotes;
    setText(notes, `${this.#showsNotes ? "Hide" : "Show"} ${count - told} to note`);
    const more = count > concerns.length && html("li", {}, `and ${count - concerns.length} more`);
    setChildren(this.#list, ...shown.map((concern) => item(concern, this.#opened)), more);
    return urgent;
  }
}

function summary(urgent) {
  const things = urgent === 1 ? "1 thing needs attention" : `${urgent} things need attention`;
  if (feed.link !== "connected")
    return ["muted", urgent ? `? When last heard, ${things}` : "? Not known whether all is well"];
  return urgent ? ["indicative", `▲ ${things}`] : ["firm", "✓ All is well. Nothing needs attention."];
}

const overdue = (count) => ({
  kind: "stale",
  needs_person: true,
  reason: `A level that was due has not come, for ${indices(count)}.`,
  affected: [],
  remedies: [{ advice: "Check the feed. Under the event clock, cuts wait for every input partition." }],
});

/** A weight is the part of an index that is in doubt. Any other concern bears on the whole of it. */
function names({ kind, cause, subject, reason, count, affected }, opened) {
  if (!count) return [];
  const key = JSON.stringify([cause, subject, reason]);
  const known = count > affected.length && opened.get(key)?.length ? opened.get(key) : affected;
  const shown = opened.has(key) ? known : affected.slice(0, MOST_NAMED);
  const hasWeights = kind === "doubt" && shown.some(({ weight }) => weight !== null);
  const name = ({ index, weight }) => {
    const button = html("button", { type: "button", class: "link", "data-index": index }, index);
    return html("span", {}, button, hasWeights && weight !== null && ` ${share(weight)}`);
  };
  const toggle = { type: "button", class: "more", "data-concern": key, "aria-expanded": opened.has(key) };
  const rest = count - shown.length;
  return [
    html("span", {}, `${indices(count)}${hasWeights ? ", with the weight in doubt" : ""}:`),
    ...shown.map(name),
    count > MOST_NAMED &&
      html("button", toggle, rest > 0 ? `and ${rest.toLocaleString("en")} more` : "Show fewer"),
  ];
}

function item(concern, opened) {
  const { kind, needs_person: urgent, reason, since, remedies, deadline, timezone } = concern;
  const tone = !urgent ? "muted" : STOPS_LEVELS.includes(kind) ? "held" : "indicative";
  return html(
    "li",
    {},
    html("strong", { class: tone }, LABELS[kind] ?? kind),
    html(
      "div",
      {},
      html("p", { class: "reason" }, reason),
      html(
        "p",
        { class: "about muted" },
        since && html("span", {}, `Since ${zonedMoment(since)}`),
        deadline && html("span", {}, `Deadline ${deadlineText({ deadline, timezone })}`),
        ...names(concern, opened),
      ),
      ...remedies.map(remedy),
    ),
  );
}

function remedy({ advice, command }) {
  return html(
    "p",
    { class: "remedy" },
    html("span", {}, advice),
    command && html("code", {}, command),
    command && html("button", { type: "button", class: "copy", "aria-label": `Copy: ${command}` }, "Copy"),
  );
}

/** A page that is neither local nor under TLS has no clipboard API, so the text is selected as well. */
async function copy(button) {
  const code = button.previousElementSibling;
  getSelection().selectAllChildren(code);
  const done = await navigator.clipboard?.writeText(code.textContent).then(
    () => true,
    () => false,
  );
  setText(byId("copied"), done || document.execCommand("copy") ? "Copied." : "Selected: press Ctrl-C.");
  setTimeout(() => setText(byId("copied"), ""), 2500);
}
