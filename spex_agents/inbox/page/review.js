// One review: what was asked, the calls and why they were stopped, and the person's decision.

const STATE_WORDS = {
  approved: "Approved",
  edited: "Approved with changes",
  declined: "Declined",
  expired: "Nobody answered in time, so it was blocked",
  withdrawn: "The agent has left, so nothing runs",
};

function outcomeText({ state, by, note, stoppedBecause }) {
  const stopped = stoppedBecause ? `, but nothing ran: ${stoppedBecause}` : "";
  return `${STATE_WORDS[state]}${by ? ` by ${by}` : ""}${stopped}.${note ? ` Note: ${note}` : ""}`;
}

function textBox(text, properties) {
  const rows = Math.min(text.split("\n").length + Math.floor(text.length / 60), 12);
  return Object.assign(element("textarea"), { defaultValue: text, rows, ...properties });
}

class ReviewCard {
  endedAt = null;
  // A text box for each field of each call, while the calls are being edited.
  boxes = null;

  constructor(review) {
    this.id = review.id;
    this.review = review;
    this.deadline = Date.now() + 1000 * review.secondsLeft;
    this.badge = element("span", "badge");
    this.thread = element("div", "thread");
    this.editor = element("div", "editor");
    this.note = textBox("", { className: "note", rows: 2, placeholder: "A note (optional)", ariaLabel: "A note" });
    this.approve = button("approve", () => this.decide(this.boxes ? "edit" : "approve"), "Approve");
    this.edit = button("edit", () => this.toggleEditor(), "Edit");
    const decline = button("decline", () => this.decide("decline"), "Decline");
    this.controls = element("fieldset", "", this.editor, this.note, element("div", "actions", decline, this.edit, this.approve));
    this.status = Object.assign(element("p", "status"), { role: "status" });
    const parts = [
      element("header", "", element("h2", "", review.title), this.badge),
      this.thread,
      element("p", "stopped-because", element("b", "", "Why it was stopped "), review.why),
      ...turnParts(review.turn, (index) => this.showMessages().querySelector(`[data-message="${index}"]`)),
      ...review.warnings.map((warning) => element("p", "why", warning)),
      this.controls,
      this.status,
      factsView(review.facts),
    ];
    this.view = element("article", "review panel rejected", parts);
    this.showRequest();
    this.showTimeLeft();
  }

  messageView(index) {
    const [role, text, tool, calls] = this.review.messages[index];
    return messageView({ index, role, text, tool, calls });
  }

  showRequest() {
    const { asked, messages } = this.review;
    const others = messages.length - (asked === null ? 0 : 1);
    const more = others > 0 && button("more", () => this.showMessages(), `Show ${counted(others, "other message")}`);
    const request = asked === null ? element("p", "muted", "The turn has no message from a user.") : this.messageView(asked);
    request.open = true;
    this.thread.append(...[request, more].filter(Boolean));
  }

  showMessages() {
    if (this.thread.querySelector(".more")) {
      this.thread.replaceChildren(...this.review.messages.map((_, index) => this.messageView(index)));
    }
    return this.thread;
  }

  showTimeLeft() {
    const seconds = Math.max(0, Math.round((this.deadline - Date.now()) / 1000));
    const clock = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
    this.badge.textContent = `${seconds < 7200 ? clock : `${Math.floor(seconds / 3600)} hours`} left`;
    this.badge.className = seconds < 60 ? "badge rejected" : "badge held_up";
  }

  toggleEditor() {
    const { editable, turn } = this.review;
    const boxFor = ({ text }) => textBox(text, { spellcheck: false, autocapitalize: "off" });
    this.boxes = this.boxes ? null : editable.map((fields) => fields.map(boxFor));
    const views = (this.boxes ?? []).flatMap((boxes, step) => [
      element("h3", "", `Edit ${turn.plan[step].tool}`),
      ...editable[step].map(({ name, hint }, at) => {
        return element("label", "", element("span", "path", name, hint && element("small", "", hint)), boxes[at]);
      }),
    ]);
    this.editor.replaceChildren(...views);
    this.edit.textContent = this.boxes ? "Undo edits" : "Edit";
    this.approve.textContent = this.boxes ? "Approve edit" : "Approve";
  }

  async decide(decision) {
    const by = byId("name").value.trim();
    if (!by) {
      byId("name").focus();
      return this.say("Enter your name at the top first. It is kept with the decision.");
    }
    const changed = (box) => (box.value === box.defaultValue ? null : box.value);
    const texts = decision === "edit" ? this.boxes.map((boxes) => boxes.map(changed)) : [];
    const isEdited = texts.flat().some((text) => text !== null);
    const choice = isEdited ? { decision, texts } : { decision: decision === "decline" ? decision : "approve" };
    this.controls.disabled = true;
    try {
      this.end(await ask(`reviews/${this.id}`, { ...choice, by, note: this.note.value }));
    } catch (error) {
      this.controls.disabled = Boolean(this.endedAt);
      this.wasTooLate = error.status === 409;
      if (this.wasTooLate) await this.learnOutcome().catch(() => this.say(`Not sent: ${error.message}.`));
      else if (error.status) this.say(`Not sent: ${error.message}.`);
      else this.say("No answer came, so the decision may not have arrived. It is safe to send it again.");
    }
  }

  async learnOutcome() {
    const review = await ask(`reviews/${this.id}`);
    if (review.state !== "waiting") this.end(review);
  }

  // The card keeps its size and what was typed in it, and only stops taking decisions.
  end(review) {
    this.endedAt = Date.now();
    this.controls.disabled = true;
    const [look, word] = review.stoppedBecause ? ["declined", "stopped"] : [review.state, review.state];
    this.view.classList.add("ended", look);
    Object.assign(this.badge, { className: `badge ${look}`, textContent: word });
    this.say(`${this.wasTooLate ? "Your decision came too late, and does not count. " : ""}${outcomeText(review)}`);
    showCount();
  }

  say(text) {
    this.status.textContent = text;
  }
}
