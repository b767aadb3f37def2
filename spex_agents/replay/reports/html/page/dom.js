"use strict";

// Helpers for the report and the inbox.

const byId = (id) => document.getElementById(id);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const number = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const factsView = (facts) => element("p", "facts", facts.filter(Boolean).join(" · "));

// Strings become text nodes, so nothing from a log is ever read as markup.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  for (const child of children.flat()) if (child) node.append(child);
  return node;
}

function button(className, onclick, ...children) {
  return Object.assign(element("button", className, ...children), { type: "button", onclick });
}

// Rounded down, so that a near miss does not show as the threshold itself.
function score(value) {
  return (Math.floor(value * 100 + 1e-9) / 100).toFixed(2);
}

// In the log's own time zone, to the second.
function timeText(time) {
  const parts = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)[.\d]*(.*)$/.exec(time ?? "");
  if (!parts) return time ?? "";
  return `${parts[1]} ${parts[2]} ${["Z", "+00:00"].includes(parts[3]) ? "UTC" : parts[3]}`.trim();
}
