// Elements and figures. Strings only ever become text nodes, so no name from the program is markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const element = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const shape = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const legendEntry = (colour, text) =>
  element("li", {}, element("span", { class: "swatch", style: `background: ${colour}` }), text);

// `actions` has a function for each key.
export function onKeys(target, actions) {
  target.addEventListener("keydown", (event) => {
    const isTyping = event.target.matches("input[type=search], select");
    if (isTyping || event.ctrlKey || event.metaKey || !Object.hasOwn(actions, event.key)) return;
    if (event.altKey && event.key.startsWith("Arrow")) return;
    event.preventDefault();
    actions[event.key]();
  });
}

export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

// The same three digits as in the terminal.
export function formatBytes(bytes) {
  if (bytes === null) return "?";
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  let value = bytes;
  let unit = 0;
  for (; value >= 999.5 && unit < units.length - 1; unit++) value /= 1024;
  return `${value.toFixed(unit === 0 ? 0 : (value < 99.95) + (value < 9.995))} ${units[unit]}`;
}

export const formatCount = (count) => (count === null ? "?" : count.toLocaleString("en-US"));

export const formatAmount = (count, noun) =>
  `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;

export function formatShare(part, whole) {
  const ratio = whole > 0 ? Math.min(part / whole, 1) : 0;
  return ratio > 0 && ratio < 0.005 ? "<1%" : `${Math.round(100 * ratio)}%`;
}

export function formatTime(seconds) {
  const [size, unit] = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
    [1, "s"],
  ].find(([size]) => seconds >= (size > 1 ? 2 * size : 1)) ?? [0.001, "ms"];
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}
