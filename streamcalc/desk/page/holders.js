// The indices that hold the symbol in the search box.

import { byId, setText } from "./dom.js";
import { ask, feed } from "./feed.js";
import { indices } from "./format.js";

export class Holders {
  #word = "";
  #answered = { word: "" };
  #ids = new Set();
  #fetching = false;
  #onAnswer;

  constructor(onAnswer) {
    this.#onAnswer = onAnswer;
  }

  has(id) {
    return this.#answered.word === this.#word && this.#ids.has(id);
  }

  async find(word) {
    this.#word = word;
    const line = byId("holders");
    const version = feed.holdings;
    line.hidden = word !== this.#answered.word || !this.#ids.size;
    if (!word || this.#fetching || (word === this.#answered.word && version === this.#answered.version)) return;
    this.#fetching = true;
    const found = await ask("holders", { symbol: word });
    this.#fetching = false;
    if (!found) return;
    this.#answered = { word, version };
    this.#ids = new Set(found.flatMap(([, ids]) => ids));
    setText(line, found.map(([symbol, ids]) => `${symbol} is in ${indices(ids.length)}.`).join(" "));
    this.#onAnswer();
  }
}
