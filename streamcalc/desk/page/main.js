// Joins the feed to the banner, what needs attention, the filters, the board and the panel.

import { Attention } from "./attention.js";
import { Board } from "./board.js";
import { byId, html, setText } from "./dom.js";
import { showDue } from "./due.js";
import { feed, follow } from "./feed.js";
import { Holders } from "./holders.js";
import { Panel } from "./panel.js";
import { go, place } from "./place.js";
import { STATES, stateOf, tally, verdict } from "./status.js";
import { offerThemes } from "./theme.js";

const search = byId("search");
const panel = new Panel(reveal);
const board = new Board((id, isTapped) => {
  go({ index: id });
  panel.show(id);
  if (isTapped) bringIntoView(byId("panel"));
});
const attention = new Attention(reveal);
const holders = new Holders(draw);
const filters = new Map(Object.keys(STATES).map((state) => [state, filterButton(state)]));
let onlyState;
let isLinked = Boolean(place("index")); // until the index that a link names has been brought into view

/** Only where the page itself scrolls, as on a phone, can the panel or the board be out of sight. */
function bringIntoView(element) {
  if (document.documentElement.scrollHeight <= innerHeight) return;
  scrollBy(0, element.getBoundingClientRect().top - byId("banner").offsetHeight);
}

function reveal(id) {
  search.value = "";
  onlyState = undefined;
  go({ index: id });
  draw();
  board.reveal(id);
  bringIntoView(byId("panel"));
}

function filterButton(state) {
  const button = html("button", { type: "button", class: state, hidden: "" });
  button.addEventListener("click", () => {
    onlyState = onlyState === state ? undefined : state;
    draw();
  });
  return button;
}

function listed() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = (row) => {
    const text = [row.id, row.name, row.family, row.currency].join(" ").toLowerCase();
    return words.every((word) => text.includes(word)) || holders.has(row.id);
  };
  return [...feed.rows.values()].filter(
    (row) => (!onlyState || stateOf(row) === onlyState) && (!words.length || found(row)),
  );
}

function draw() {
  const counts = tally();
  const [tone, headline, explanation] = verdict(counts);
  byId("banner").className = tone;
  setText(byId("headline"), headline);
  setText(byId("explanation"), explanation);
  setText(byId("source"), feed.is_client ? "" : feed.source);
  setText(byId("note"), feed.note);
  byId("note").hidden = !feed.note;
  byId("attention").hidden = feed.is_client;
  const urgent = feed.is_client ? 0 : attention.show(counts);
  document.title = `${urgent && tone !== "alarm" ? `(${urgent}) ` : ""}${headline} · streamcalc`;
  showDue();
  holders.find(search.value.trim());
  for (const [state, button] of filters) {
    button.hidden = !counts[state] && state !== onlyState;
    button.ariaPressed = state === onlyState;
    setText(button, `${STATES[state]} ${counts[state].toLocaleString("en")}`);
  }
  const kept = feed.rows.has(board.chosen) ? board.chosen : undefined;
  board.show(listed(), place("index") ?? kept);
  panel.show(board.chosen);
  if (isLinked && feed.link !== "connecting") {
    board.scrollToChosen();
    bringIntoView(byId("panel"));
    isLinked = false;
  }
}

addEventListener("hashchange", () => {
  isLinked = Boolean(place("index")) && place("index") !== board.chosen;
  draw();
});
byId("back").addEventListener("click", () => bringIntoView(byId("board")));

search.addEventListener("input", draw);
search.addEventListener("keydown", (event) => {
  if (event.key === "Enter" || event.key === "ArrowDown") {
    event.preventDefault();
    board.enter();
  }
});
document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    search.focus();
    search.select();
  } else if (event.key === "Escape" && event.target.id !== "member-search") {
    search.value = "";
    onlyState = undefined;
    draw();
  }
});

byId("tally").append(...filters.values());
offerThemes(byId("theme"));
follow(() => setTimeout(draw)); // on its own, so that no fault in drawing can end the polling
setInterval(draw, 1000); // ages and alarms go on while a question hangs
