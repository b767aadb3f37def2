// The inbox: signing in, and keeping the list of reviews up to date.

const POLL_MILLISECONDS = 1500;
const OUTCOME_SHOWN_MILLISECONDS = 10_000;

// By id. A card is drawn once, so nothing that is typed in it is lost to an update.
const cards = new Map();
let token = recall("token");
let wantedReview = null;

// A browser may forbid storage. The inbox then works until the tab is reloaded.
function recall(name) {
  try {
    return localStorage.getItem(`spex-${name}`) ?? "";
  } catch {
    return "";
  }
}

function remember(name, value) {
  try {
    localStorage.setItem(`spex-${name}`, value);
  } catch {}
  return value;
}

// An error has the answer's `status`, or none if no answer came.
async function ask(path, body) {
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(30_000),
  });
  const data = await response.json();
  if (response.ok) return data;
  throw Object.assign(new Error(data.error), { status: response.status });
}

const waitingCards = () => [...cards.values()].filter((card) => !card.endedAt);

function showCount() {
  const count = waitingCards().length;
  document.title = `${count ? `(${count}) ` : ""}spex inbox`;
  Object.assign(byId("count"), { textContent: `${number(count)} waiting`, disabled: !count });
  byId("empty").hidden = count > 0 || !token;
}

function removeCardsEndedBefore(time) {
  for (const card of cards.values()) {
    if (!card.endedAt || card.endedAt > time) continue;
    card.view.remove();
    cards.delete(card.id);
  }
}

// So that no button moves under a finger, a new card goes last, and none leaves unasked while one waits.
async function addCard(id) {
  const review = await ask(`reviews/${id}`);
  if (review.state !== "waiting" || cards.has(id)) return;
  if (!waitingCards().length) removeCardsEndedBefore(Date.now() - OUTCOME_SHOWN_MILLISECONDS);
  cards.set(id, new ReviewCard(review));
  byId("reviews").append(cards.get(id).view);
}

async function goToWanted() {
  const id = wantedReview;
  wantedReview = null;
  if (cards.has(id)) return cards.get(id).view.scrollIntoView();
  const review = await ask(`reviews/${encodeURIComponent(id)}`).catch(() => null);
  const outcome = review && review.state !== "waiting" ? outcomeText(review) : "It is not here.";
  byId("reviews").prepend(element("p", "remark", `The review that you were sent to does not wait. ${outcome}`));
}

// One review that cannot be loaded must not hide the others.
async function refresh() {
  const waiting = await ask("reviews");
  const failures = [];
  const failed = (id) => (error) => failures.push(`Review ${id} cannot be shown: ${error.message}.`);
  for (const { id } of waitingCards()) if (!waiting.includes(id)) await cards.get(id).learnOutcome().catch(failed(id));
  for (const id of waiting) if (!cards.has(id)) await addCard(id).catch(failed(id));
  showCount();
  if (failures.length) byId("empty").hidden = true;
  byId("trouble").textContent = failures[0] ?? "";
  if (wantedReview) await goToWanted();
}

async function update() {
  if (!token) return;
  try {
    await refresh();
  } catch (error) {
    byId("empty").hidden = true;
    const cause = error.status ? error.message : "its server does not answer";
    byId("trouble").textContent = `The list may be out of date: ${cause}. Trying again.`;
    if (error.status === 401) {
      useToken("");
      byId("trouble").textContent = "That is not the inbox's token. A new one is made at each start, unless one is set.";
    }
  }
}

function useToken(given) {
  token = remember("token", given.replace(/[^!-~]/g, ""));
  byId("sign-in").hidden = Boolean(token);
  for (const id of ["count", "name", "reviews", "sign-out"]) byId(id).hidden = !token;
  byId("empty").hidden = true;
}

// The token leaves the address at once, so that it is not shared with a link.
function followAddress() {
  const parts = new URLSearchParams(location.hash.slice(1));
  history.replaceState(null, "", location.pathname);
  wantedReview = parts.get("review");
  useToken(parts.get("token") ?? token);
}

async function poll() {
  await update();
  setTimeout(poll, POLL_MILLISECONDS);
}

byId("name").value = recall("name");
byId("name").oninput = () => remember("name", byId("name").value);
byId("count").onclick = () => {
  removeCardsEndedBefore(Date.now());
  waitingCards()[0].view.scrollIntoView();
};
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  useToken(byId("token").value);
  byId("token").value = "";
};
byId("sign-out").onclick = () => {
  useToken("");
  location.reload();
};
window.onhashchange = followAddress;
followAddress();
poll();
setInterval(() => waitingCards().forEach((card) => card.showTimeLeft()), 1000);
