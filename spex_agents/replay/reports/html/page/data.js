"use strict";

// The report's data, and helpers for the other scripts. Only each run's heading is parsed at once.

const END_WORDS = {
  stopped: "would be stopped",
  held_up: "would go on after a block",
  finishes: "would finish",
  unknown: "cannot be judged",
};

const byId = (id) => document.getElementById(id);
const linesOf = (id) => byId(id).textContent.split("\n").slice(0, -1);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const number = (count, options) => count.toLocaleString("en", options);
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

const summary = JSON.parse(byId("summary-data").textContent);
const messageLines = linesOf("messages-data");
const runs = linesOf("runs-data").map(readHeading);

function readHeading(line, index) {
  const tab = line.lastIndexOf("\t");
  const heading = JSON.parse(line.slice(tab + 1));
  const [name, asked, time, calls, length, then, now, statuses, fields, invented] = heading;
  const body = line.slice(0, tab);
  return { index, body, name, asked, time, calls, length, before: then, now, statuses, fields, invented };
}

// `added` holds the ranges of messages that came just before the turn, but for the `elsewhere` that
// other runs show. `cited` holds the messages that its origins name.
function turnsOf(run) {
  return JSON.parse(run.body).map(([turn, [added, elsewhere, cited]]) =>
    Object.assign(turn, { added, elsewhere, cited }),
  );
}

function messageAt(index) {
  const [role, text, tool, calls] = JSON.parse(messageLines[index]);
  return { index, role, text, tool, calls };
}

function numbersIn(ranges) {
  return ranges.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, i) => first + i));
}

function hasChanged(run) {
  return run.before !== null && run.before !== run.now && run.now !== "unknown";
}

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
