// Messages and one turn, as both the report and the inbox show them.

const SHORT_TEXT = 1200;

const RESULT_WORDS = {
  conversation: "answered from the conversation",
  run: "a read, run for the verifier",
  not_run: "not run",
  unanswered: "could not be answered",
};
const REFEREE_WORDS = {
  allowed: "The referee allowed it",
  refused: "The referee refused it",
  failed: "The referee gave no ruling",
  missing: "The referee would be asked, and the log has no ruling on these calls",
};
const EVENT_WORDS = {
  person_approved: "A person approved",
  person_edited: "A person changed it to",
  person_declined: "A person declined",
  call_blocked: "Blocked as it started",
};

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

// `place` counts characters, as Python does. A JavaScript string counts UTF-16 units.
function highlight(message, place) {
  for (const old of document.querySelectorAll("mark.found")) old.replaceWith(old.textContent);
  message.open = true;
  const box = message.querySelector(".text");
  if (place) {
    const characters = [...box.textContent];
    const part = (start, end) => characters.slice(start, end).join("");
    box.replaceChildren(part(0, place[0]), element("mark", "found", part(...place)), part(place[1]));
  }
  (box.querySelector("mark") ?? message).scrollIntoView({ block: "center" });
}

// Calls

// An escaped line break also breaks the line, so that a letter reads as one.
const inLines = (text) => text.replace(/\\./g, (escape) => (escape === "\\n" ? `${escape}\n` : escape));

// `reveal` draws the message with an index and gives its element. Without it, an origin is no link.
function fieldView([path, value, source, origin, message, place], reveal) {
  const isMarked = Array.isArray(value);
  const [before, differing, after] = (isMarked ? value : [value]).map(inLines);
  const shown = element("span", "value", before, isMarked && element("mark", "", differing), after);
  const kind = `origin by-${source}`;
  const label = reveal && Number.isInteger(message)
    ? button(kind, (event) => highlight(reveal(message, event.target), place), origin)
    : origin && element("span", kind, origin);
  const cells = [element("span", "path", path), element("span", "", shown, label && " ", label)];
  return element("div", isMarked ? "field marked" : "field", cells);
}

function stepView(step, reveal) {
  const tool = element("b", "", element(step.marked ? "mark" : "span", "", step.tool));
  const fields = step.fields.map((field) => fieldView(field, reveal));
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
function verifierView({ reference = [], proposedNothing, rounds = [] }) {
  const hasMore = rounds.some((round) => !round.call || round.source);
  const looksAhead = rounds.some((round) => round.source);
  const steps = reference.filter((step) => step.differs || !looksAhead);
  const listed = hasMore || !steps.length ? rounds : [];
  if (!steps.length && !listed.length && !proposedNothing) return null;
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

function eventView([kind, time, by, calls, note]) {
  const head = element("b", "", EVENT_WORDS[kind] ?? kind);
  const parts = [...calls.map((call) => element("code", "", call)), note && element("q", "", note)];
  return element("div", "event", head, element("small", "", [by, timeText(time)].filter(Boolean).join(" · ")), parts);
}

function storyViews({ story: [then, now], reasonThen }) {
  const parts = { Then: reasonThen ? `${then} (${reasonThen})` : then, Now: now };
  return Object.entries(parts).map(([when, text]) => element("span", "", element("b", "", when), ` ${text}`));
}

// Its reason is a model's text, so it is set apart as a quotation.
function refereeView({ referee, ruling, excused = [] }) {
  if (!REFEREE_WORDS[referee]) return null;
  const lines = excused.map((line) => element("span", "", `Excused: ${line}`));
  return element("p", "referee", element("b", "", REFEREE_WORDS[referee]), ruling && element("q", "text", ruling), lines);
}

// Why the turn was stopped, and the agent's calls beside the verifier's.
function turnParts(turn, reveal) {
  const lines = (className, texts, prefix = "") => (texts || []).map((t) => element("p", className, prefix, t));
  const steps = (turn.plan ?? []).map((step) => stepView(step, reveal));
  const verifier = verifierView(turn);
  const agent = [verifier && element("h3", "", "The agent"), ...steps];
  if (verifier && !steps.length) agent.push(element("p", "muted", "It made no call."));
  const isSoleCause = turn.status === "error" || (turn.status === "rejected" && !turn.differences?.length);
  return [
    turn.story && element("p", "story", storyViews(turn)),
    ...lines("why", turn.differences),
    ...lines(isSoleCause ? "why" : "muted", turn.reason && [turn.reason]),
    ...lines("muted", turn.lacks && [turn.lacks]),
    refereeView(turn),
    element("div", "sides", element("section", "plan", agent), verifier),
    ...lines("remark", turn.onTopic, "Passed on its topic alone: "),
    ...lines("remark", turn.advice),
    ...(turn.events ?? []).map(eventView),
  ];
}
