// The list of runs: its filter, its pages, its keys, and the address that names what is on screen.

const PAGE_SIZE = 50;
// The page opens on the first of these that it has.
const FIRST_FILTERS = ["missed", "caught", "freed", "stopped", "error", "inventing"];
const NO_FILTER = "all";

const isWide = matchMedia("(width > 52rem)");
// By id. Each has a `name`, and its `keeps` says which runs are listed.
const filters = new Map();
// `isPicked` is false while the filter is the one that the page opened on. A search drops that one.
// A browser limits how often the address may change, so that waits while `isKeyHeld`.
const list = { filter: null, isPicked: false, isKeyHeld: false, matches: [], start: 0, chosen: null };

function filterButton(className, filter, ...children) {
  const toggle = () => {
    pickFilter(list.filter === filter ? null : filter);
    if (!isWide.matches) byId("search").parentNode.scrollIntoView();
  };
  filters.set(filter.id, filter);
  filter.button = Object.assign(button(className, toggle, ...children), { ariaPressed: false });
  return filter.button;
}

function pickFilter(filter) {
  Object.assign(list, { filter, isPicked: true });
  findMatches();
}

// Shows the page that holds the `wanted` run, or else the first.
function findMatches(wanted = list.chosen) {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  if (!list.isPicked) list.filter = words.length ? null : FIRST_FILTERS.map((id) => filters.get(id)).find(Boolean);
  const found = words.map(holdsWord).reduce((kept, test) => kept.filter(test), runs);
  list.matches = list.filter ? found.filter(list.filter.keeps) : found;
  for (const filter of filters.values()) filter.button.ariaPressed = filter === list.filter;
  byId("filter").hidden = !list.filter;
  byId("filter").firstChild.replaceChildren("Filter: ", element("b", "", list.filter?.name));
  byId("clear").textContent = `Show all ${number(found.length)}`;
  showRunAt(Math.max(list.matches.indexOf(wanted), 0));
}

function rowView(run) {
  const facts = [counted(run.length, "turn"), timeText(run.time).slice(0, 16)].filter(Boolean).join(" · ");
  const invented = run.invented.length > 0 && element("span", "origin by-invented", "invented");
  const row = button(
    "row",
    () => openRun(run),
    element("span", "top", endBadge(run), invented, element("small", "", facts)),
    element("b", "", run.asked || run.name),
    element("span", "top", element("code", "", run.calls), element("span", "marks", markBadges(run))),
  );
  return Object.assign(row, { run });
}

const rows = () => [...byId("runs").querySelectorAll(".row")];
const chosenRow = () => rows().find((row) => row.run === list.chosen);

function showRunAt(position) {
  const start = position - (position % PAGE_SIZE);
  const page = list.matches.slice(start, start + PAGE_SIZE);
  const range = page.length ? `${number(start + 1)}–${number(start + page.length)}` : "0";
  list.start = start;
  byId("runs").replaceChildren(...(page.length ? page.map(rowView) : [element("p", "empty", "No run matches.")]));
  byId("shown").value = `${range} of ${counted(list.matches.length, "run")}`;
  byId("previous").disabled = start === 0;
  byId("next").disabled = start + PAGE_SIZE >= list.matches.length;
  choose(list.matches[position]);
  byId("runs").scrollTop = chosenRow()?.offsetTop - byId("runs").offsetTop - byId("runs").clientHeight / 2;
}

// Only the chosen row is a tab stop, so Tab goes from it to its run.
function choose(run) {
  for (const row of rows()) Object.assign(row, { ariaCurrent: row.run === run, tabIndex: row.run === run ? 0 : -1 });
  if (run !== list.chosen) byId("run").replaceChildren(...(run ? [backButton(), ...runViews(run)] : []));
  list.chosen = run;
  if (!list.isKeyHeld) writeAddress();
}

function moveBy(step) {
  const position = list.matches.indexOf(list.chosen) + step;
  const run = list.matches[position];
  if (!run) return;
  if (rows().some((row) => row.run === run)) choose(run);
  else showRunAt(position);
  chosenRow().focus();
}

// The address

// A narrow screen shows either the list or, while it is "reading", one run.
const isReading = () => document.body.classList.contains("reading");
const backButton = () => button("back", closeRun, "‹ All runs");

function writeAddress() {
  const parts = {
    run: (isWide.matches || isReading()) && list.chosen?.name,
    search: byId("search").value,
    filter: list.isPicked && (list.filter?.id ?? NO_FILTER),
  };
  history.replaceState(null, "", `#${new URLSearchParams(Object.entries(parts).filter(([, value]) => value))}`);
}

function openRun(run) {
  if (run !== list.chosen || !isWide.matches) history.pushState(null, "", location.hash);
  document.body.classList.toggle("reading", !isWide.matches);
  choose(run);
  if (byId("run").getBoundingClientRect().top < 0) byId("run").scrollIntoView();
}

function closeRun() {
  history.pushState(null, "", location.hash);
  document.body.classList.remove("reading");
  choose(list.chosen);
  chosenRow()?.scrollIntoView({ block: "center" });
}

// A rebuilt report may list a linked run under another filter, or not hold it at all.
function followAddress() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const name = parts.get("run");
  const run = runs.find((each) => each.name === name);
  const wasReading = isReading();
  byId("search").value = parts.get("search") ?? "";
  Object.assign(list, { filter: filters.get(parts.get("filter")), isPicked: parts.has("filter") });
  document.body.classList.toggle("reading", name !== null && !isWide.matches);
  findMatches(run);
  if (run && run !== list.chosen) {
    Object.assign(list, { filter: null, isPicked: true });
    findMatches(run);
  }
  if (run && run !== list.chosen) {
    byId("search").value = "";
    findMatches(run);
  }
  if (name !== null && !run) {
    choose(null);
    byId("run").replaceChildren(backButton(), element("p", "empty", `This report has no run ${name}.`));
    history.replaceState(null, "", `#${parts}`);
  }
  if (wasReading && !isReading()) chosenRow()?.scrollIntoView({ block: "center" });
}

function listen() {
  const search = byId("search");
  search.oninput = () => findMatches();
  byId("previous").onclick = () => showRunAt(list.start - PAGE_SIZE);
  byId("next").onclick = () => showRunAt(list.start + PAGE_SIZE);
  byId("clear").onclick = () => pickFilter(null);
  byId("runs").onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    list.isKeyHeld = event.repeat;
    moveBy(step);
  };
  document.onkeyup = window.onblur = () => {
    if (list.isKeyHeld) writeAddress();
    list.isKeyHeld = false;
  };
  document.onkeydown = (event) => {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  };
  byId("export").onclick = exportMarks;
  window.onstorage = () => {
    loadMarks();
    showMarks();
  };
  window.onpopstate = followAddress;
  showMarks();
}
