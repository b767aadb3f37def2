// The search. It covers a run's turns and its messages.

const PREPARED_AT_A_TIME = 1000;
const LABELS = new Set(["status", "cause", "now", "then", "story", "source", "block", "referee"]);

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
