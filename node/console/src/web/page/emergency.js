// The emergency button. An alert is kept until the handset has taken it, through a lost connection, a
// reload and a closed tab.

import { on, onReply, send } from "./connection.js";
import { byId, setText } from "./dom.js";
import { warn } from "./headset.js";
import { onHold } from "./hold.js";
import { action, onDeed } from "./items.js";
import { setNotice } from "./notices.js";
import { closeQuestion } from "./question.js";
import { openFirstTab } from "./tabs.js";

const HOLD_MS = 1000;
/** A handset that is there answers within this time. */
const ANSWERED_MS = 400;
/** A page that is opened later than this sends no alert by itself. It may be for another call-out. */
const SENT_WITHIN_MS = 3600_000;
const UNSENT = "unsent alert";

const button = byId("emergency");
let [holdTimer, answerTimer] = [0, 0];

/** Each user has their own link, and an alert must not go in another's name. */
function storedAs() {
  return `${UNSENT} ${location.pathname}`;
}

export function hasUnsentAlert() {
  return localStorage.getItem(storedAs()) !== null;
}

function showWhetherSent() {
  const isUnsent = hasUnsentAlert();
  button.classList.toggle("unsent", isUnsent);
  setText(button, isUnsent ? "NOT SENT YET" : "Hold for EMERGENCY");
  setNotice(
    UNSENT,
    isUnsent && "YOUR EMERGENCY IS NOT SENT YET",
    "This phone has lost the handset. Bring them together, and it goes at once.",
  );
  if (isUnsent) warn();
}

/** @param {string} [error] Why the alert has not gone, and will not. */
function conclude(error) {
  localStorage.removeItem(storedAs());
  showWhetherSent();
  if (error) warn();
  const dismiss = action(true, "OK", () => setNotice("refused alert", false));
  setNotice("refused alert", Boolean(error) && "YOUR EMERGENCY WAS NOT SENT", error, dismiss);
}

function sendIfUnsent() {
  if (!hasUnsentAlert()) return;
  clearTimeout(answerTimer);
  answerTimer = setTimeout(showWhetherSent, send({ command: "alert" }) ? ANSWERED_MS : 0);
}

function raise() {
  localStorage.setItem(storedAs(), String(Date.now()));
  closeQuestion();
  openFirstTab();
  sendIfUnsent();
}

onHold(button, (held) => {
  clearTimeout(holdTimer);
  button.classList.toggle("holding", held);
  if (held) holdTimer = setTimeout(raise, HOLD_MS);
});
onDeed("raise-alert", raise);
onReply(({ reply, error }) => reply === "alert" && conclude(error));
addEventListener("storage", showWhetherSent);
if (hasUnsentAlert() && Math.abs(Date.now() - Number(localStorage.getItem(storedAs()))) > SENT_WITHIN_MS)
  conclude("That was over an hour ago. If you still need help, hold the button again.");
on("connected", sendIfUnsent);
sendIfUnsent();
