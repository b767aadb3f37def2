// The reader's mark on each block: right, or a false alarm. `replay/marks.py` reads the export.

const MARK_WORDS = { right: "Right", false_alarm: "False alarm" };
const STORED = "spex-mark ";

// Each block of this report by its key, and the marks that the replay was given.
const blocks = new Map(runs.flatMap((run) => run.blocks.map(([block, , turn]) => [block, { turn, run: run.name }])));
const givenMarks = new Map(summary.marks.map((given) => [given.block, given]));
const marks = new Map();
let canStore = true;

// A mark made in this browser wins over a given one. So does its removal, which is stored as "".
function loadMarks() {
  for (const { block, mark } of givenMarks.values()) marks.set(block, mark);
  try {
    for (const [key, mark] of Object.entries(localStorage)) {
      const block = key.slice(STORED.length);
      if (key.startsWith(STORED) && blocks.has(block)) marks.set(block, mark);
    }
  } catch {
    canStore = false;
  }
}

function setMark(block, mark) {
  marks.set(block, mark);
  try {
    localStorage.setItem(STORED + block, mark);
  } catch {
    canStore = false;
  }
  showMarks();
}

function markingView(block) {
  const choices = Object.entries(MARK_WORDS).map(([mark, words]) => {
    const choice = button(mark, () => setMark(block, marks.get(block) === mark ? "" : mark), words);
    return Object.assign(choice, { block, mark, ariaPressed: marks.get(block) === mark });
  });
  return element("div", "marking", element("b", "", "Was this block right?"), choices);
}

function markBadges(run) {
  const has = (mark) => run.blocks.some(([block]) => marks.get(block) === mark);
  return Object.keys(MARK_WORDS).filter(has).map((mark) => element("span", `badge ${mark}`, MARK_WORDS[mark].toLowerCase()));
}

function showMarks() {
  const marked = [...marks].filter(([block, mark]) => mark && blocks.has(block)).length;
  const warning = canStore ? "" : " This browser does not keep them: export before you leave.";
  byId("marks").hidden = !blocks.size;
  byId("marks").firstChild.value = `${number(marked)} of ${counted(blocks.size, "block")} marked.${warning}`;
  byId("export").disabled = ![...marks.values()].some(Boolean);
  for (const row of rows()) row.querySelector(".marks").replaceChildren(...markBadges(row.run));
  for (const choice of document.querySelectorAll(".marking button")) {
    choice.ariaPressed = marks.get(choice.block) === choice.mark;
  }
}

// Given marks on turns of other logs are kept, so that one file can grow over several reviews.
function exportMarks() {
  const entries = [...marks].filter(([, mark]) => mark).map(([block, mark]) => ({
    ...givenMarks.get(block), block, mark, ...blocks.get(block),
  }));
  const file = new Blob([`${JSON.stringify({ spex_marks: 1, marks: entries }, null, 2)}\n`], { type: "application/json" });
  Object.assign(element("a"), { href: URL.createObjectURL(file), download: "spex-marks.json" }).click();
}

loadMarks();
