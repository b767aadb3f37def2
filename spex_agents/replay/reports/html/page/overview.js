// The top of the page: how many runs would be stopped, by what, and at what cost.

const MOST_SOURCES = 3;
const MOST_FIELDS = 200;
const MARKED_AND_PASSING = [
  ["missed", "right", "would pass a block marked right"],
  ["cleared", "false_alarm", "would pass a false alarm"],
];

const totalRuns = sum(Object.values(summary.ends));
const totalRecords = sum(Object.values(summary.counts));
const inventingRuns = runs.filter((run) => run.invented.length);

function headline() {
  const { stopped, unknown } = summary.ends;
  const all = counted(totalRuns, "run");
  if (!totalRuns) return "No record could be read";
  if (stopped) return `${number(stopped)} of ${all} would be stopped`;
  if (inventingRuns.length && unknown) return `${number(inventingRuns.length)} of ${all} used an invented identifier`;
  if (unknown) return `${number(unknown)} of ${all} cannot be judged`;
  return totalRuns === 1 ? "The run would not be stopped" : `None of ${all} would be stopped`;
}

// A conversation ends as the worst of its runs does. Where each is one run, there is nothing to add.
function conversationsSentence() {
  const ends = summary.conversations;
  const total = sum(Object.values(ends));
  const counts = Object.keys(END_WORDS).filter((end) => ends[end]).map((end) => `${number(ends[end])} ${END_WORDS[end]}`);
  return total < totalRuns && `${counted(total, "conversation")}: ${counts.join(", ")}.`;
}

function drawHeader() {
  const sources = summary.sources.slice(0, MOST_SOURCES).join(", ");
  const more = summary.sources.length - MOST_SOURCES;
  const from = `${counted(totalRecords, "record")} from ${sources}${more > 0 ? ` and ${more} more` : ""}`;
  byId("sources").append(element("b", "", "spex replay"), ` ${from}`);
  byId("headline").textContent = headline();
  byId("changes").textContent = [conversationsSentence(), summary.changes].filter(Boolean).join(" ");
  for (const end of Object.keys(END_WORDS).filter((end) => summary.ends[end])) {
    const share = element("i", end);
    share.style.flexGrow = summary.ends[end];
    byId("shares").append(share);
  }
  byId("shares").hidden = byId("shares").children.length < 2;
  byId("notes").append(
    ...summary.problems.map((text) => element("li", "error", text)),
    ...summary.notes.map((text) => element("li", "", text)),
  );
}

function addChip(group, kind, count, words, keeps, name = words) {
  if (!count) return;
  const filter = { id: kind, name, keeps };
  byId(group).append(filterButton(`chip ${kind}`, filter, element("b", "", number(count)), ` ${words}`));
}

function drawFilters() {
  for (const [end, words] of Object.entries(END_WORDS)) {
    addChip("ends", end, summary.ends[end], words, (run) => run.now === end);
  }
  addChip("ends", "freed", summary.freed, "would now finish", (run) => hasChanged(run) && run.now !== "stopped");
  addChip("ends", "caught", summary.caught, "would now be stopped", (run) => hasChanged(run) && run.now === "stopped");
  addChip("ends", "inventing", inventingRuns.length, "invented an identifier", (run) => run.invented.length > 0);
  const wasExcused = (run) => run.statuses.includes("excused");
  addChip("ends", "excused", runs.filter(wasExcused).length, "excused by the referee", wasExcused);
  if (summary.noneInvented) byId("ends").append(element("small", "", "no invented identifier"));
  for (const [kind, mark, words] of MARKED_AND_PASSING) {
    const keeps = (run) => run.blocks.some(([block, now]) => now === "allow" && marks.get(block) === mark);
    addChip("ends", kind, marks.size && runs.filter(keeps).length, words, keeps);
  }
  byId("counts").append("Turns:");
  for (const [status, count] of Object.entries(summary.counts)) {
    addChip("counts", status, count, status, (run) => run.statuses.includes(status), `has a turn that is ${status}`);
  }
}

function panel(id, title, unit, ...children) {
  const heading = element("h2", "", title, unit && element("small", "", unit));
  byId("panels").append(Object.assign(element("section", "panel", heading, ...children), { id }));
}

// Each row is a filter, the text on its left and on its right, and the size of its bar.
function barsPanel(id, title, unit, rows) {
  if (!rows.length) return;
  const largest = Math.max(1, ...rows.map((row) => row.size));
  const bars = rows.map(({ filter, left, right, size }) => {
    const bar = filterButton("", filter, element("code", "", left), element("span", "", right));
    bar.style.setProperty("--share", `${(100 * size) / largest}%`);
    return Object.assign(bar, { title: filter.name });
  });
  panel(id, title, unit, element("div", "bars", bars));
}

// `key` names the list of a run that holds these tools and fields.
function fieldsPanel(key, title, verb, fields) {
  const rows = fields.slice(0, MOST_FIELDS).map(([tool, field, count]) => {
    const keeps = (run) => run[key].some((held) => held[0] === tool && held[1] === field);
    const filter = { id: `${key} ${tool} ${field}`, name: `${verb} ${tool} ${field}`, keeps };
    return { filter, left: [`${tool} `, element("b", "", field)], right: number(count), size: count };
  });
  barsPanel(key, title, "runs, by tool and field", rows);
}

function toolsPanel() {
  const rows = summary.tools.map(([tool, calls, blocked]) => ({
    filter: { id: `tool ${tool}`, name: `calls ${tool}`, keeps: (run) => run.tools.includes(tool) },
    left: tool,
    right: blocked ? [element("b", "", number(blocked)), ` of ${number(calls)}`] : `0 of ${number(calls)}`,
    size: blocked,
  }));
  barsPanel("tools", "Tools", "calls blocked, of all", rows);
}

function inventedFields() {
  const counts = new Map();
  for (const key of inventingRuns.flatMap((run) => run.invented.map((held) => JSON.stringify(held)))) {
    counts.set(key, (counts.get(key) ?? 0) + 1);
  }
  return [...counts].map(([key, count]) => [...JSON.parse(key), count]).sort((a, b) => b[2] - a[2]);
}

function costPanel() {
  const { calls, input_tokens: read, output_tokens: written, cached_input_tokens: cached, estimated } = summary.usage;
  if (!calls) return;
  const lines = {
    "for each run": Math.round((read + written) / Math.max(totalRuns, 1)),
    input: read,
    ...(cached && { "input that was cached": cached }),
    output: written,
    "model calls": calls,
  };
  const rows = Object.entries(lines).flatMap(([name, count]) => [element("dt", "", name), element("dd", "", number(count))]);
  const total = element("p", "total", number(read + written), element("small", "", " tokens"));
  panel("cost", "Cost", estimated && "estimated", total, element("dl", "", rows));
}

// Only free text scores between 0 and 1. Without such scores, the threshold decides nothing.
function scoresPanel() {
  const { verified, rejected } = summary.scores;
  const totals = verified.map((count, index) => count + rejected[index]);
  if (!sum(totals.slice(1, -1))) return;
  const tallest = Math.log1p(Math.max(...totals));
  const bins = totals.map((count, index) => {
    const bars = Object.entries(summary.scores).filter(([, counts]) => counts[index]).map(([status, counts]) => {
      const bar = element("i", status);
      bar.style.height = `${(100 * Math.log1p(count) * counts[index]) / (tallest * count)}%`;
      return bar;
    });
    const range = `${score(index / totals.length)} to ${score((index + 1) / totals.length)}`;
    const title = `${range}: ${number(verified[index])} verified, ${number(rejected[index])} rejected`;
    return Object.assign(element("div", "bin", bars), { title, role: "img" });
  });
  const label = element("span", "", `threshold ${summary.threshold}`);
  const line = element("div", summary.threshold < 0.4 ? "threshold low" : "threshold", label);
  line.style.left = `${100 * summary.threshold}%`;
  const axis = element("div", "axis", ["0", "0.5", "1"].map((mark) => element("span", "", mark)));
  panel("scores", "Scores", "turns, log scale", element("div", "histogram", bins, line), axis);
}

drawHeader();
drawFilters();
fieldsPanel("fields", "What blocks them", "is blocked on", summary.fields);
fieldsPanel("invented", "Invented identifiers", "invents", inventedFields());
toolsPanel();
costPanel();
scoresPanel();
listen();
followAddress();
setTimeout(prepareInBackground, 0, 0);
