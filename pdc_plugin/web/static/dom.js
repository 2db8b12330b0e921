// Elements are only ever given text nodes, so no name from a device or a file can become markup.

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2).filter((child) => child !== null));
  return node;
}

export const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function table(headers, rows) {
  const cell = (value) => (value instanceof Node ? value : html("td", {}, String(value)));
  const head = html("tr", {}, headers.map((header) => html("th", {}, header)));
  return html("table", {}, head, rows.map((row) => html("tr", {}, row.map(cell))));
}

// Redraws only what has changed, which keeps a reader's selection and scroll position.
export function update(parent, key, draw) {
  const text = JSON.stringify(key);
  if (parent.drawn === text) return;
  parent.drawn = text;
  parent.replaceChildren(...draw());
}

export const byId = (id) => document.getElementById(id);
export const percent = (share) => `${share > 0.99 && share < 0.9995 ? (100 * share).toFixed(1) : Math.round(100 * share)}%`;

export function button(text, click, attributes = {}) {
  const node = html("button", { type: "button", ...attributes }, text);
  node.addEventListener("click", click);
  return node;
}
