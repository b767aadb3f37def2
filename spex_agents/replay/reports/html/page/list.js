// The list of runs: its filter, its search and its pages.

const PAGE_SIZE = 50;
const PREPARED_AT_A_TIME = 1000;
const LABELS = new Set(["status", "cause", "now", "then", "story", "source"]);

// `filter` is the pressed button, and its `keeps` says which runs are listed.
const list = { filter: null, matches: [], start: 0, chosen: null };

function filterButton(className, keeps, ...children) {
  const made = button(className, () => setFilter(list.filter === made ? null : made), ...children);
  return Object.assign(made, { keeps, ariaPressed: false });
}

function setFilter(filter) {
  if (list.filter) list.filter.ariaPressed = false;
  if (filter) filter.ariaPressed = true;
  list.filter = filter;
  findMatches();
}

function textsIn(value, texts) {
  if (typeof value === "string") texts.push(value);
  else if (Array.isArray(value)) {
    // A marked value is in three parts.
    if (value.length === 3 && value.every((part) => typeof part === "string")) texts.push(value.join(""));
    else for (const item of value) textsIn(item, texts);
  } else if (value && typeof value === "object") {
    for (const key in value) if (!LABELS.has(key)) textsIn(value[key], texts);
  }
  return texts;
}

function prepareForSearch(run) {
  if (run.text !== undefined) return;
  const turns = turnsOf(run);
  run.text = textsIn(turns, [run.name]).join("\n").toLowerCase();
  run.messages = turns.flatMap((turn) => turn.added);
}

// A few runs at a time after the page has loaded, so that the first search need not parse them all.
function prepareInBackground(start) {
  const end = start + PREPARED_AT_A_TIME;
  runs.slice(start, end).forEach(prepareForSearch);
  if (end < runs.length) setTimeout(prepareInBackground, 0, end);
}

const messageTexts = [];

function holdsWord(word) {
  const isInMessage = new Int8Array(messageLines.length); // 0 until that message has been searched.
  const searchMessage = (index) => {
    messageTexts[index] ??= textsIn(JSON.parse(messageLines[index]).slice(1), []).join("\n").toLowerCase();
    return (isInMessage[index] ||= messageTexts[index].includes(word) ? 1 : -1) > 0;
  };
  return (run) => {
    prepareForSearch(run);
    for (const [first, last] of run.messages) {
      for (let index = first; index <= last; index++) if (searchMessage(index)) return true;
    }
    return run.text.includes(word);
  };
}

function findMatches() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const tests = [list.filter?.keeps, ...words.map(holdsWord)].filter(Boolean);
  list.matches = tests.reduce((kept, test) => kept.filter(test), runs);
  byId("clear").hidden = !tests.length;
  showPage(0);
}

function rowView(run) {
  const facts = [counted(run.length, "turn"), timeText(run.time).slice(0, 16)].filter(Boolean).join(" · ");
  const invented = run.invented.length > 0 && element("span", "origin by-invented", "invented");
  const row = button(
    "row",
    () => (location.hash = run.index + 1),
    element("span", "top", endBadge(run), invented, element("small", "", facts)),
    element("b", "", run.asked || run.name),
    run.calls && element("code", "", run.calls),
  );
  row.value = run.index;
  row.onfocus = () => row.matches(":focus-visible") && choose(run);
  return row;
}

function showPage(start) {
  const page = list.matches.slice(start, start + PAGE_SIZE);
  const range = page.length ? `${number(start + 1)}–${number(start + page.length)}` : "0";
  list.start = start;
  byId("runs").replaceChildren(...(page.length ? page.map(rowView) : [element("p", "empty", "No run matches.")]));
  byId("runs").scrollTop = 0;
  byId("shown").value = `${range} of ${counted(list.matches.length, "run")}`;
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE_SIZE >= list.matches.length;
  choose(page.includes(list.chosen) ? list.chosen : page[0]);
}

function choose(run) {
  for (const row of byId("runs").children) row.ariaCurrent = Number(row.value) === run?.index;
  if (run === list.chosen) return;
  list.chosen = run;
  byId("run").replaceChildren(...(run ? [button("back", closeRun, "‹ All runs"), ...runViews(run)] : []));
}

// The address names the open run, so it can be linked to. A narrow screen shows that run alone.
function followAddress() {
  const run = runs[Number(location.hash.slice(1)) - 1];
  const wasReading = document.body.classList.contains("reading");
  document.body.classList.toggle("reading", Boolean(run));
  if (run) {
    choose(run);
    if (byId("run").getBoundingClientRect().top < 0) byId("run").scrollIntoView();
  } else if (wasReading) {
    byId("runs").querySelector('[aria-current="true"]')?.scrollIntoView({ block: "center" });
  }
}

function closeRun() {
  location.hash = "";
}

function listen() {
  const search = byId("search");
  search.oninput = findMatches;
  byId("previous").onclick = () => showPage(list.start - PAGE_SIZE);
  byId("next").onclick = () => showPage(list.start + PAGE_SIZE);
  byId("clear").onclick = () => {
    search.value = "";
    setFilter(null);
  };
  byId("runs").onclick = followAddress; // The address stays the same if its run is chosen again.
  byId("runs").onkeydown = (event) => {
    const next = { ArrowDown: event.target.nextSibling, ArrowUp: event.target.previousSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    next.focus();
  };
  document.onkeydown = (event) => {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  };
  window.onhashchange = followAddress;
}
