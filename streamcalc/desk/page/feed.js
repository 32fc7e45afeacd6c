// The page's copy of the board. It asks again only once it has its answer, so it sets its own pace.

const PAUSE_MS = 400;
const PATIENCE_MS = 8000;
const WORRY_MS = 2500; // a question that hangs this long shows as a lost connection

export const feed = {
  rows: new Map(),
  source: "",
  link: "connecting", // the monitor's link to its broker, or "lost" when we cannot reach the monitor
  note: "",
  attention: { concerns: [], count: 0, urgent: 0, due: [], due_count: 0 },
  holdings: 0, // changes when any index's members do
};

let serverAhead = 0;

/** Epoch seconds on the monitor's clock, since the desk's own may be wrong. */
export const now = () => Date.now() / 1000 + serverAhead;

/** Built from the origin, since fetch refuses an address that holds credentials. */
export const address = (question, parameters) =>
  new URL(`api/${question}?${new URLSearchParams(parameters)}`, location.origin + location.pathname);

/** The answer to a question, or undefined if the monitor gave none. */
export async function ask(question, parameters) {
  try {
    const response = await fetch(address(question, parameters), { signal: AbortSignal.timeout(PATIENCE_MS) });
    return response.ok ? await response.json() : undefined;
  } catch {
    return undefined;
  }
}

/** A row is replaced and never altered, so whatever was fetched for the same object is still current. */
export async function follow(onAnswer) {
  let run = "";
  let since = 0;
  for (;;) {
    const worry = setTimeout(() => {
      if (!run) return;
      feed.link = "lost";
      onAnswer();
    }, WORRY_MS);
    const answer = await ask("board", { run, since });
    clearTimeout(worry);
    if (answer) {
      if (answer.run !== run) feed.rows.clear();
      for (const row of answer.rows) feed.rows.set(row.id, row);
      ({ run, version: since } = answer);
      for (const name of ["source", "note", "attention", "holdings"]) feed[name] = answer[name];
      serverAhead = answer.now - Date.now() / 1000;
    }
    feed.link = answer?.link ?? "lost";
    onAnswer();
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  }
}
