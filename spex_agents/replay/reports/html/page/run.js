// One run, as a conversation with a card for each turn.

const TURNS_AT_A_TIME = 100;
const TURNS_IN_VIEW = 3;
const OPEN_HISTORY = 8;

const BADGE_WORDS = { stopped: "would stop", held_up: "held up", finishes: "finishes", unknown: "not judged" };
const CHANGE_WORDS = { stopped: "now stopped", held_up: "now finishes", finishes: "now finishes" };
const THEN_WORDS = { stopped: "stopped", held_up: "held up", finishes: "not stopped" };
const SKIP_WORDS = { read_only: "read", no_calls: "no call", exempt: "exempt", not_sampled: "not sampled" };

function endBadge(run) {
  if (run.now === null) return element("span", "badge error", "unreadable");
  const words = hasChanged(run) ? CHANGE_WORDS : BADGE_WORDS;
  return element("span", `badge ${run.now}`, words[run.now]);
}

function needsAttention(turn) {
  return Boolean(turn.block || turn.excused || turn.status === "error" || turn.invented || turn.events);
}

// A long history stays folded, and is drawn only when it is asked for.
function historyViews(messages) {
  const [earlier, recent] = [messages.slice(0, -OPEN_HISTORY), messages.slice(-OPEN_HISTORY)];
  if (earlier.length < 2) return messages.map(messageView);
  const more = button("more history", () => {
    more.replaceWith(element("div", "thread", earlier.map(messageView)));
  }, `Show ${counted(earlier.length, "earlier message")}`);
  return [more, ...recent.map(messageView)];
}

function revealMessage(index, from) {
  const find = () => byId("run").querySelector(`[data-message="${index}"]`);
  if (!find()) for (const more of byId("run").querySelectorAll(".history")) more.click();
  if (!find()) from.closest(".turn").before(messageView(messageAt(index)));
  return find();
}

function turnBody(turn) {
  const reveal = Object.keys(turn.cited).length > 0 && ((index, from) => revealMessage(turn.cited[index], from));
  const facts = factsView([
    timeText(turn.time),
    turn.score !== undefined && `score ${score(turn.score)}`,
    turn.tokens && counted(turn.tokens, "token"),
    turn.id !== turn.place && `turn ${turn.id}`,
    turn.place,
  ]);
  return element("div", "body", turnParts(turn, reveal), turn.block && markingView(turn.block), facts);
}

function turnView(turn, isAlone) {
  const isAnswer = !turn.calls && turn.now === "allow" && turn.status !== "verified";
  const status = isAnswer ? "skipped" : turn.status;
  const head = element(
    "summary",
    "",
    element("span", `badge ${status}`, isAnswer ? "no call" : (SKIP_WORDS[turn.cause] ?? status)),
    element("code", "", turn.calls || turn.id),
    turn.invented && element("span", "origin by-invented", "invented"),
    turn.excused && element("span", "origin", "excused"),
    turn.onTopic && element("span", "origin", "on topic"),
  );
  const view = element("details", `turn ${isAnswer ? "skipped answer" : status}`, head, turnBody(turn));
  view.classList.toggle("flagged", needsAttention(turn));
  view.open = isAlone || needsAttention(turn);
  return view;
}

// A turn's own output is the first message from the agent in the next turn's history.
function takeOwnMessage(turn, following) {
  const at = following.findIndex((message) => message.role === "assistant");
  const called = following[at]?.calls.map(([name]) => name);
  if (!called || (called.length && `${called}` !== `${(turn.plan ?? []).map((step) => step.tool)}`)) return;
  const [{ text }] = following.splice(at, 1);
  if (called.length || !turn.plan) turn.words ||= text;
}

function threadView(turns, start, end) {
  const histories = turns.slice(start, end + 1).map((turn) => numbersIn(turn.added).map(messageAt));
  if (start > 0) takeOwnMessage(turns[start - 1], histories[0]);
  const views = turns.slice(start, end).flatMap((turn, offset) => {
    takeOwnMessage(turn, histories[offset + 1] ?? []);
    const words = turn.words && spoken("assistant", "Agent", turn.words);
    const elsewhere = `${counted(turn.elsewhere, "older message")} of this conversation can be read in other runs.`;
    return [turn.elsewhere && element("small", "", elsewhere), ...historyViews(histories[offset]), words, turnView(turn, turns.length === 1)];
  });
  return element("div", "thread", views);
}

// A button that stands for the turns from `start` to `end`, and draws the nearest of them.
function moreTurns(turns, start, end, isEarlier) {
  if (start >= end) return null;
  const more = button("more", () => {
    const cut = isEarlier ? Math.max(start, end - TURNS_AT_A_TIME) : Math.min(end, start + TURNS_AT_A_TIME);
    const views = isEarlier
      ? [moreTurns(turns, start, cut, true), threadView(turns, cut, end)]
      : [threadView(turns, start, cut), moreTurns(turns, cut, end, false)];
    more.replaceWith(...views.filter(Boolean));
  }, `Show ${isEarlier ? "earlier" : "later"} turns (${number(end - start)})`);
  return more;
}

function runViews(run) {
  const turns = turnsOf(run);
  const thread = turns.find((turn) => turn.thread)?.thread;
  const tokens = sum(turns.map((turn) => turn.tokens ?? 0));
  const facts = [
    hasChanged(run) && `was ${THEN_WORDS[run.before]}`,
    timeText(run.time),
    counted(run.length, "turn"),
    tokens && counted(tokens, "verifier token"),
    thread && `thread ${thread}`,
    thread !== run.name && `run ${run.name}`,
  ];
  // A long run opens shortly before its first turn that needs attention.
  const first = turns.findIndex(needsAttention);
  const start = first < TURNS_AT_A_TIME / 4 ? 0 : first - TURNS_IN_VIEW;
  const end = Math.min(turns.length, start + TURNS_AT_A_TIME);
  const goToFirst = () => byId("run").querySelector(".flagged").scrollIntoView({ block: "center" });
  const jump = first > TURNS_IN_VIEW && button("origin", goToFirst, `Go to turn ${number(first + 1)}`);
  return [
    element("header", "", endBadge(run), factsView(facts), jump),
    moreTurns(turns, 0, start, true),
    threadView(turns, start, end),
    moreTurns(turns, end, turns.length, false),
  ].filter(Boolean);
}
