// The indices that hold the symbol in the search box.

import { byId, setText } from "./dom.js";
import { ask, feed } from "./feed.js";
import { indices } from "./format.js";

export class Holders {
  #word = "";
  #answered = { word: "" };
  #ids = new Set();
  #found = [];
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
    const onBoard = this.#found // which a retired index is not, though its members may still be kept
      .map(([symbol, ids]) => [symbol, ids.filter((id) => feed.rows.has(id)).length])
      .filter(([, count]) => count);
    line.hidden = word !== this.#answered.word || !onBoard.length;
    setText(line, onBoard.map(([symbol, count]) => `${symbol} is in ${indices(count)}.`).join(" "));
    if (!word || this.#fetching || (word === this.#answered.word && version === this.#answered.version))
      return;
    this.#fetching = true;
    const found = await ask("holders", { symbol: word });
    this.#fetching = false;
    if (!found) return;
    this.#answered = { word, version };
    this.#ids = new Set(found.flatMap(([, ids]) => ids));
    this.#found = found;
    this.#onAnswer();
  }
}
