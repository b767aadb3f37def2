// The report's data. Only each run's heading is parsed at once.

const END_WORDS = {
  stopped: "would be stopped",
  held_up: "would go on after a block",
  finishes: "would finish",
  unknown: "cannot be judged",
};

const linesOf = (id) => byId(id).textContent.split("\n").slice(0, -1);

const summary = JSON.parse(byId("summary-data").textContent);
const messageLines = linesOf("messages-data");
const runs = linesOf("runs-data").map(readHeading);

function readHeading(line) {
  const tab = line.lastIndexOf("\t");
  const heading = JSON.parse(line.slice(tab + 1));
  const [name, asked, time, calls, length, before, now, statuses, fields, invented, tools, blocks] = heading;
  const body = line.slice(0, tab);
  return { body, name, asked, time, calls, length, before, now, statuses, fields, invented, tools, blocks };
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
