// The page's copy of the board. It asks again only once it has its answer, so it sets its own pace.

const PAUSE_MS = 400;
const PATIENCE_MS = 8000;
const LIST_PATIENCE_MS = 60000;
const TEXT_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const WORRY_MS = 2500; // a question that hangs this long shows as a lost connection

export const feed = {
  rows: new Map(),
  source: "",
  link: "connecting", // the monitor's link to its broker, or ours to the monitor: "lost" or "refused"
  is_client: false, // its token opens some indices, and none of the desk's work
  note: "",
  attention: { concerns: [], count: 0, urgent: 0, due: [], due_count: 0 },
  holdings: 0, // changes when any index's members do
};

let serverAhead = 0;

/** Epoch seconds on the monitor's clock, since the desk's own may be wrong. */
export const now = () => Date.now() / 1000 + serverAhead;

/** Built from the origin, since fetch refuses an address that holds credentials. */
export const address = (path, parameters) =>
  new URL(`${path}?${new URLSearchParams(parameters)}`, location.origin + location.pathname);

/** The status is 0 if the monitor gave no answer. */
async function get(url, patience = PATIENCE_MS) {
  try {
    const headers = { "X-Requested-With": "fetch" }; // or a refusal would hang on the browser's login box
    const response = await fetch(url, { headers, signal: AbortSignal.timeout(patience) });
    return { status: response.status, text: await response.text() };
  } catch {
    return { status: 0 };
  }
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The answer to a question, or undefined if the monitor gave none. */
export async function ask(question, parameters) {
  const { status, text } = await get(address(`api/${question}`, parameters));
  return status === 200 ? parsed(text) : undefined;
}

/** Every page of a list of the API, as { rows, last } or { status, error }. Numbers come as their digits. */
export async function list(path, parameters) {
  const [url, rows] = [address(`v1/${path}`, parameters), []];
  for (;;) {
    const { status, text = "" } = await get(url, LIST_PATIENCE_MS);
    const page = parsed(text.replace(TEXT_OR_NUMBER, (token) => (token[0] === '"' ? token : `"${token}"`)));
    if (status !== 200 || !page?.data) return { status, error: page?.error ?? "the monitor gave no answer" };
    rows.push(...page.data);
    if (!page.next) return { rows, last: page };
    url.search = new URL(page.next, url).search; // a proxy may give the monitor another name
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
    const { status, text } = await get(address("api/board", { run, since }));
    const answer = status === 200 ? parsed(text) : undefined;
    clearTimeout(worry);
    if (answer) {
      if (answer.run !== run) feed.rows.clear();
      for (const row of answer.rows) feed.rows.set(row.id, row);
      ({ run, version: since } = answer);
      for (const name of ["source", "note", "attention", "holdings", "is_client"]) feed[name] = answer[name];
      serverAhead = answer.now - Date.now() / 1000;
    }
    feed.link = answer?.link ?? (status === 401 ? "refused" : "lost");
    onAnswer();
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  }
}
