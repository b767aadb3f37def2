// The top of the page: how many runs would be stopped, by what, and at what cost.

const MOST_SOURCES = 3;
const MOST_FIELDS = 200;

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

function drawHeader() {
  const sources = summary.sources.slice(0, MOST_SOURCES).join(", ");
  const more = summary.sources.length - MOST_SOURCES;
  const from = `${counted(totalRecords, "record")} from ${sources}${more > 0 ? ` and ${more} more` : ""}`;
  byId("sources").append(element("b", "", "spex replay"), ` ${from}`);
  byId("headline").textContent = headline();
  byId("changes").textContent = summary.changes;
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

function drawFilters() {
  const add = (group, kind, count, words, keeps) => {
    if (count) byId(group).append(filterButton(`chip ${kind}`, keeps, element("b", "", number(count)), ` ${words}`));
  };
  for (const [end, words] of Object.entries(END_WORDS)) {
    add("ends", end, summary.ends[end], words, (run) => run.now === end);
  }
  add("ends", "freed", summary.freed, "would now finish", (run) => hasChanged(run) && run.now !== "stopped");
  add("ends", "caught", summary.caught, "would now be stopped", (run) => hasChanged(run) && run.now === "stopped");
  add("ends", "inventing", inventingRuns.length, "invented an identifier", (run) => run.invented.length > 0);
  byId("counts").append("Turns:");
  for (const [status, count] of Object.entries(summary.counts)) {
    add("counts", status, count, status, (run) => run.statuses.includes(status));
  }
}

function panel(id, title, unit, ...children) {
  const heading = element("h2", "", title, unit && element("small", "", unit));
  byId("panels").append(Object.assign(element("section", "panel", heading, ...children), { id }));
}

// `key` names the list of a run that holds these tools and fields.
function fieldsPanel(key, title, fields) {
  if (!fields.length) return;
  const rows = fields.slice(0, MOST_FIELDS).map(([tool, field, count]) => {
    const keeps = (run) => run[key].some((held) => held[0] === tool && held[1] === field);
    const name = element("code", "", `${tool} `, element("b", "", field));
    const row = filterButton("", keeps, name, element("span", "", number(count)));
    row.style.setProperty("--share", `${(100 * count) / fields[0][2]}%`);
    return Object.assign(row, { title: `${tool} ${field}` });
  });
  panel(key, title, "runs, by tool and field", element("div", "bars", rows));
}

function inventedFields() {
  const counts = new Map();
  for (const key of inventingRuns.flatMap((run) => run.invented.map((held) => JSON.stringify(held)))) {
    counts.set(key, (counts.get(key) ?? 0) + 1);
  }
  return [...counts].map(([key, count]) => [...JSON.parse(key), count]).sort((a, b) => b[2] - a[2]);
}

function costPanel() {
  const { calls, input_tokens: read, output_tokens: written, estimated } = summary.usage;
  if (!calls) return;
  const lines = {
    "for each run": Math.round((read + written) / Math.max(totalRuns, 1)),
    input: read,
    output: written,
    "verifier calls": calls,
  };
  const rows = Object.entries(lines).flatMap(([name, count]) => [element("dt", "", name), element("dd", "", number(count))]);
  const total = element("p", "total", number(read + written), element("small", "", " tokens"));
  panel("cost", "Cost of checking", estimated && "estimated", total, element("dl", "", rows));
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
fieldsPanel("fields", "What blocks them", summary.fields);
fieldsPanel("invented", "Invented identifiers", inventedFields());
costPanel();
scoresPanel();
listen();
const firstFilters = [".chip.caught", ".chip.freed", ".chip.stopped", ".chip.error", ".chip.inventing"];
setFilter(firstFilters.map((kind) => document.querySelector(kind)).find(Boolean) ?? null);
followAddress();
setTimeout(prepareInBackground, 0, 0);
