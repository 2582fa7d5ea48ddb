// Asks before a deed that a slip of the finger must not do. The dialog is not modal, so the talk and
// emergency buttons still work while it is open.

import { byId, setText } from "./dom.js";

/** @import { Question } from "./types" */

/** The second tap of a double tap comes within this time, and must not be the yes. */
const DOUBLE_TAP_MS = 600;

const dialog = /** @type {HTMLDialogElement} */ (byId("question"));
const yes = /** @type {HTMLButtonElement} */ (byId("yes"));
let [asked, timer] = ["", 0];
/** The questions that the buttons of the present view would ask. */
const offered = new Set();

/**
 * @param {Question} question
 * @param {() => void} act
 */
export function ask(question, act) {
  asked = JSON.stringify(question);
  setText(byId("question-text"), `${question.text} ${question.consequence}`);
  yes.onclick = act;
  yes.disabled = true;
  clearTimeout(timer);
  timer = setTimeout(() => (yes.disabled = false), DOUBLE_TAP_MS);
  if (!dialog.open) dialog.show();
}

/** @param {Question} question */
export function offer(question) {
  offered.add(JSON.stringify(question));
}

/** Takes the question away if no button has offered it since the last call, because its subject has gone. */
export function dropOutdatedQuestion() {
  if (!offered.has(asked)) dialog.close();
  offered.clear();
}

export function closeQuestion() {
  dialog.close();
}

addEventListener("keydown", ({ key }) => key === "Escape" && dialog.close());
