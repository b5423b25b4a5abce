// Builds the page's parts. Whatever a message said goes in as text, never as markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (name, attributes = {}, ...children) => build(document.createElement(name), attributes, children);

export const svg = (name, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

export const $ = (selector) => document.querySelector(selector);

export const known = (value) => value !== null && value !== undefined;

export const fixed = (value, decimals, unit = "") => (known(value) ? value.toFixed(decimals) + unit : "–");

export const words = (label) => label.replaceAll("_", " ");

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const shown = new WeakMap();

// Rebuilding a button that has not changed would swallow the click that is on its way.
export function rebuild(element, content, make) {
  const text = JSON.stringify(content);
  if (shown.get(element) !== text) element.replaceChildren(...make(content));
  shown.set(element, text);
}

export const post = (path, body = null) =>
  fetch(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), signal: AbortSignal.timeout(5000) }).catch(() => {});
