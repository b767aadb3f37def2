"use strict";

const PAGE_SIZE = 50;
const MOST_FIELDS = 200;
const MOST_SOURCES = 3;

const byId = (id) => document.getElementById(id);
const summary = JSON.parse(byId("summary-data").textContent);
const entries = JSON.parse(byId("entries-data").textContent);
const total = sum(Object.values(summary.counts));

const filter = { status: null, field: null };
let matches = [];
let start = 0;

// Strings become text nodes, so nothing from a log is ever read as markup.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child != null));
  return node;
}

function sum(numbers) {
  return numbers.reduce((a, b) => a + b, 0);
}

function number(count, options) {
  return count.toLocaleString("en", options);
}

// Rounded down, so that a near miss does not show as the threshold itself.
function score(value) {
  return (Math.floor(value * 100 + 1e-9) / 100).toFixed(2);
}

// The overview

function drawHeader() {
  const sources = summary.sources.slice(0, MOST_SOURCES).join(", ");
  const more = summary.sources.length - MOST_SOURCES;
  const records = `${number(total)} ${total === 1 ? "record" : "records"}`;
  byId("sources").textContent = `${records} from ${sources}${more > 0 ? ` and ${more} more` : ""}`;
  byId("notes").append(
    ...summary.problems.map((text) => element("li", "error", text)),
    ...summary.notes.map((text) => element("li", "", text)),
  );
}

function drawCounts() {
  for (const [status, count] of Object.entries(summary.counts)) {
    const button = element("button", status, element("strong", "", number(count)), status);
    button.value = status;
    button.onclick = () => setFilter(filter.status === status ? null : status, null);
    byId("counts").append(button);
  }
}

function drawScores() {
  const { verified, rejected } = summary.scores;
  const totals = verified.map((count, index) => count + rejected[index]);
  const tallest = Math.log1p(Math.max(1, ...totals));
  totals.forEach((count, index) => {
    const label = count ? number(count, { notation: "compact" }) : "";
    const bin = element("div", "bin", element("span", "", label));
    const range = `${score(index / totals.length)} to ${score((index + 1) / totals.length)}`;
    bin.title = `${range}: ${number(verified[index])} verified, ${number(rejected[index])} rejected`;
    bin.role = "listitem";
    for (const [status, counts] of Object.entries(summary.scores)) {
      if (!counts[index]) continue;
      const bar = element("i", status);
      bar.style.height = `${(100 * Math.log1p(count) * counts[index]) / (tallest * count)}%`;
      bin.append(bar);
    }
    byId("scores").append(bin);
  });
  const label = element("span", "", `threshold ${summary.threshold}`);
  const line = element("div", summary.threshold < 0.3 ? "threshold low" : "threshold", label);
  line.style.left = `${100 * summary.threshold}%`;
  line.role = "listitem";
  byId("scores").append(line);
}

function drawFields() {
  const list = byId("fields");
  summary.fields.slice(0, MOST_FIELDS).forEach(([tool, field, count], index) => {
    const bar = element("i", "");
    bar.style.width = `${(100 * count) / summary.fields[0][2]}%`;
    const name = element("code", "", `${tool} `, element("b", "", field));
    const button = element("button", "", name, bar, number(count));
    button.title = `${tool} ${field}`;
    button.value = index;
    button.onclick = () => setFilter("rejected", filter.field === index ? null : index);
    list.append(button);
  });
  const more = summary.fields.length - MOST_FIELDS;
  if (more > 0) list.append(element("p", "empty", `and ${number(more)} rarer fields`));
  if (!summary.fields.length) list.append(element("p", "empty", "No field was rejected."));
}

// One record

function fieldView([path, value]) {
  const marked = Array.isArray(value);
  const text = marked ? [value[0], element("mark", "", value[1]), value[2]] : [value];
  const cells = [element("span", "", path), element("span", "", ...text)];
  return element("div", marked ? "field marked" : "field", ...cells);
}

function planView(title, steps) {
  const views = steps.map((step, index) => {
    const tool = element("b", "", `${index + 1}. `, element(step.marked ? "mark" : "span", "", step.tool));
    return element("div", step.marked ? "step marked" : "step", tool, ...step.fields.map(fieldView));
  });
  if (!steps.length) views.push(element("div", "step", element("span", "", "No calls")));
  return element("div", title.toLowerCase(), element("h3", "", title), ...views);
}

function detailsView(entry) {
  const lines = [entry.reason, ...(entry.differences ?? [])].filter(Boolean);
  const view = element("div", "details", element("span", "place", entry.place));
  view.append(...lines.map((line) => element("p", "", line)));
  if (entry.plan) {
    const reference = entry.reference && planView("Reference", entry.reference);
    view.append(element("div", "sides", planView("Plan", entry.plan), reference));
  } else if (entry.status !== "error" || entry.calls) {
    view.append(element("code", "", entry.calls || "No calls"));
  }
  return view;
}

function recordView(entry) {
  const head = element(
    "summary",
    "",
    element("span", `status ${entry.status}`, entry.status),
    element("b", "", entry.id),
    element("code", "", entry.calls),
    entry.score === null ? null : element("span", "score", `score ${score(entry.score)}`),
  );
  const view = element("details", "record", head, detailsView(entry));
  view.open = entry.status === "rejected" || entry.status === "error";
  return view;
}

// The list

function searchText(entry) {
  const steps = [...(entry.plan ?? []), ...(entry.reference ?? [])];
  const fields = steps.flatMap((step) => [step.tool, ...step.fields.map((f) => f.flat().join(""))]);
  const { id, place, calls, reason, differences } = entry;
  return [id, place, calls, reason, differences, fields].join("\n").toLowerCase();
}

function findMatches() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const [tool, field] = summary.fields[filter.field] ?? [];
  return entries.filter(
    (entry) =>
      (filter.status === null || entry.status === filter.status) &&
      (filter.field === null || entry.fields.some((key) => key[0] === tool && key[1] === field)) &&
      words.every((word) => (entry.searchText ??= searchText(entry)).includes(word)),
  );
}

function setFilter(status, field) {
  Object.assign(filter, { status, field });
  for (const button of byId("counts").children) {
    button.ariaPressed = button.value === status;
  }
  for (const button of byId("fields").querySelectorAll("button")) {
    button.ariaPressed = Number(button.value) === field;
  }
  matches = findMatches();
  showPage(0);
}

function showPage(first) {
  start = first;
  const page = matches.slice(start, start + PAGE_SIZE);
  const views = page.length ? page.map(recordView) : [element("p", "empty", "No record matches.")];
  byId("records").replaceChildren(...views);
  const range = page.length ? `${number(start + 1)}–${number(start + page.length)}` : "0";
  byId("shown").value = `${range} of ${number(matches.length)}`;
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE_SIZE >= matches.length;
}

function turnPage(step) {
  showPage(start + step * PAGE_SIZE);
  if (byId("records").getBoundingClientRect().top < 0) byId("records").scrollIntoView();
}

function listen() {
  const search = byId("search");
  search.oninput = () => setFilter(filter.status, filter.field);
  byId("previous").onclick = () => turnPage(-1);
  byId("next").onclick = () => turnPage(1);
  byId("clear").onclick = () => {
    search.value = "";
    setFilter(null, null);
  };
  document.onkeydown = (event) => {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  };
}

drawHeader();
drawCounts();
drawScores();
drawFields();
listen();
setFilter(["rejected", "error"].find((status) => summary.counts[status]) ?? null, null);
