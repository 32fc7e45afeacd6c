// Building elements. A string child always becomes a text node, so no data can become markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

/** Leaves equal text alone, which keeps the user's selection and keeps screen readers quiet. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Changes only what differs, at any depth, for the same reason and so that the focus stays where it is. */
export function setChildren(parent, ...children) {
  const wanted = children.filter(Boolean);
  const olds = [...parent.childNodes];
  wanted.forEach((child, n) => {
    const old = olds[n];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) update(old, child);
  });
  for (const old of olds.slice(wanted.length)) old.remove();
}

function update(old, element) {
  if (old.nodeName !== element.nodeName || !element.attributes) return old.replaceWith(element);
  for (const { name } of [...old.attributes]) if (!element.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of element.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  setChildren(old, ...element.childNodes);
}
