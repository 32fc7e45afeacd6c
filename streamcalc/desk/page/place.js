// What the page shows is in its address, and nowhere else: the index, the tab and the range.

const read = () => new URLSearchParams(location.hash.slice(1));

export const place = (name) => read().get(name) || undefined;

/** Adds nothing to the browser's history, so Back leaves the page. */
export function go(changes) {
  const wanted = read();
  for (const [name, value] of Object.entries(changes)) value ? wanted.set(name, value) : wanted.delete(name);
  location.replace(`#${wanted}`);
}
