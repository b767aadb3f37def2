// One run, as a conversation with a card for each turn.

const TURNS_AT_A_TIME = 100;
const TURNS_IN_VIEW = 3;
const OPEN_HISTORY = 8;
const SHORT_TEXT = 1200;

const BADGE_WORDS = { stopped: "would stop", held_up: "held up", finishes: "finishes", unknown: "not judged" };
const CHANGE_WORDS = { stopped: "now stopped", held_up: "now finishes", finishes: "now finishes" };
const THEN_WORDS = { stopped: "stopped", held_up: "held up", finishes: "not stopped" };
const SKIP_WORDS = { read_only: "read", no_calls: "no call", exempt: "exempt", not_sampled: "not sampled" };
const RESULT_WORDS = {
  conversation: "answered from the conversation",
  run: "a read, run for the verifier",
  not_run: "not run",
  unanswered: "could not be answered",
};
const EVENT_WORDS = {
  person_approved: "A person approved",
  person_edited: "A person changed it to",
  person_declined: "A person declined",
  call_blocked: "Blocked as it started",
};

function endBadge(run) {
  if (run.now === null) return element("span", "badge error", "unreadable");
  const words = hasChanged(run) ? CHANGE_WORDS : BADGE_WORDS;
  return element("span", `badge ${run.now}`, words[run.now]);
}

function needsAttention(turn) {
  const wasBlocked = turn.now === "block" || turn.then === "block";
  return Boolean(wasBlocked || turn.status === "error" || turn.invented || turn.events);
}

// Messages

function folded(className, label, text) {
  const preview = element("span", "preview", text.slice(0, 200) || "(empty)");
  const head = element("summary", "", element("b", "", label), preview);
  return element("details", className, head, element("div", "text", text));
}

function spoken(role, label, text) {
  if (text.length > SHORT_TEXT) return folded(`message ${role}`, label, text);
  return element("div", `message ${role}`, element("b", "", label), element("div", "text", text));
}

function messageView({ index, role, text, tool, calls }) {
  let view;
  if (role === "user") view = spoken(role, "User", text);
  else if (role === "tool") view = folded("message tool", tool || "Tool", text);
  else if (role !== "assistant") view = folded("message system", "System", text);
  else {
    const lines = [text, ...calls.map(([name, args]) => `${name} ${args}`)];
    view = spoken(role, "Agent", lines.filter(Boolean).join("\n"));
  }
  view.dataset.message = index;
  return view;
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

function showOrigin(index, value, from) {
  const find = () => byId("run").querySelector(`[data-message="${index}"]`);
  if (!find()) for (const more of byId("run").querySelectorAll(".history")) more.click();
  if (!find()) from.closest(".turn").before(messageView(messageAt(index)));
  const view = find();
  view.open = true;
  const box = view.querySelector(".text");
  const [text, sought] = [box.textContent, value.replace(/^(['"])(.*)\1$/, "$2")];
  const at = text.toLowerCase().indexOf(sought.toLowerCase());
  if (at >= 0) {
    const mark = element("mark", "found", text.slice(at, at + sought.length));
    box.replaceChildren(text.slice(0, at), mark, text.slice(at + sought.length));
  }
  (view.querySelector("mark") ?? view).scrollIntoView({ block: "center" });
}

// Calls

function fieldView([path, value, source, origin, message], cited) {
  const isMarked = Array.isArray(value);
  const text = isMarked ? [value[0], element("mark", "", value[1]), value[2]] : [value];
  const shown = element("span", "value", text);
  const show = (event) => showOrigin(cited[message], shown.textContent, event.target);
  const kind = `origin by-${source}`;
  const label = message in cited ? button(kind, show, origin) : origin && element("span", kind, origin);
  const cells = [element("span", "path", path), element("span", "", shown, label && " ", label)];
  return element("div", isMarked ? "field marked" : "field", cells);
}

function stepView(step, cited = {}) {
  const tool = element("b", "", element(step.marked ? "mark" : "span", "", step.tool));
  const fields = step.fields.map((field) => fieldView(field, cited));
  return element("div", step.marked ? "step marked" : "step", tool, fields);
}

function roundView({ words, call, source, result, stopped }) {
  if (words) return element("li", "", element("blockquote", "text", words));
  if (stopped) return element("li", "", `It got no further: ${stopped}.`);
  const label = RESULT_WORDS[source];
  const outcome = result === undefined ? label && element("small", "", label) : folded("result", label, result);
  return element("li", "", element("code", "", call), outcome);
}

// The verifier's calls are set out field by field where they differ from the agent's. Its rounds
// follow, unless they would only repeat those calls.
function verifierView({ reference, rounds = [] }) {
  const hasMore = rounds.some((round) => !round.call || round.source);
  const looksAhead = rounds.some((round) => round.source);
  const steps = (reference ?? []).filter((step) => step.differs || !looksAhead);
  const listed = hasMore || !steps.length ? rounds : [];
  if (!steps.length && !listed.length && !reference) return null;
  return element(
    "section",
    "reference",
    element("h3", "", "The verifier"),
    steps.map((step) => stepView(step)),
    steps.length > 0 && looksAhead && element("h3", "", "Its look-ahead"),
    listed.length > 0 && element("ol", "rounds", listed.map(roundView)),
    !steps.length && !rounds.some((round) => round.call) && element("p", "muted", "It proposed no call."),
  );
}

// Turns

function eventView([kind, time, calls, note]) {
  const head = element("b", "", EVENT_WORDS[kind] ?? kind);
  const parts = [...calls.map((call) => element("code", "", call)), note && element("q", "", note)];
  return element("div", "event", head, element("small", "", timeText(time)), parts);
}

function storyViews({ story: [then, now], reasonThen }) {
  const parts = { Then: reasonThen ? `${then} (${reasonThen})` : then, Now: now };
  return Object.entries(parts).map(([when, text]) => element("span", "", element("b", "", when), ` ${text}`));
}

function turnBody(turn) {
  const lines = (className, texts, prefix = "") => (texts ?? []).map((t) => element("p", className, prefix, t));
  const steps = (turn.plan ?? []).map((step) => stepView(step, turn.cited));
  const verifier = verifierView(turn);
  const agent = [verifier && element("h3", "", "The agent"), ...steps];
  if (verifier && !steps.length) agent.push(element("p", "muted", "It made no call."));
  const facts = [
    timeText(turn.time),
    turn.score !== undefined && `score ${score(turn.score)}`,
    turn.tokens && counted(turn.tokens, "token"),
    turn.id !== turn.place && `turn ${turn.id}`,
    turn.place,
  ];
  return element(
    "div",
    "body",
    turn.story && element("p", "story", storyViews(turn)),
    lines("why", turn.differences),
    lines(turn.status === "error" ? "why" : "muted", turn.reason && [turn.reason]),
    lines("muted", turn.lacks && [turn.lacks]),
    element("div", "sides", element("section", "plan", agent), verifier),
    lines("remark", turn.onTopic, "Passed on its topic alone: "),
    lines("remark", turn.advice),
    (turn.events ?? []).map(eventView),
    element("p", "facts", facts.filter(Boolean).join(" · ")),
  );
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
    element("header", "", endBadge(run), element("span", "facts", facts.filter(Boolean).join(" · ")), jump),
    moreTurns(turns, 0, start, true),
    threadView(turns, start, end),
    moreTurns(turns, end, turns.length, false),
  ].filter(Boolean);
}
