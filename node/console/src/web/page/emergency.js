// The emergency button. An alert is kept until the handset has taken it, through a lost connection and a
// reload.

import { on, onReply, send } from "./connection.js";
import { byId, setText } from "./dom.js";
import { onHold } from "./hold.js";
import { action, onDeed } from "./items.js";
import { setNotice } from "./notices.js";
import { openFirstTab } from "./tabs.js";

const HOLD_MS = 1000;
/** A handset that is there answers within this time. */
const ANSWERED_MS = 400;
const UNSENT = "unsent alert";

const button = byId("emergency");
let [holdTimer, answerTimer] = [0, 0];

export function hasUnsentAlert() {
  return sessionStorage.getItem(UNSENT) !== null;
}

function showWhetherSent() {
  const isUnsent = hasUnsentAlert();
  button.classList.toggle("unsent", isUnsent);
  setText(button, isUnsent ? "NOT SENT YET" : "Hold for EMERGENCY");
  setNotice(
    UNSENT,
    isUnsent && "YOUR EMERGENCY IS NOT SENT YET",
    "This phone has lost the handset. Bring them together, and it goes at once.",
    action(true, "Do not send it", forget),
  );
  if (isUnsent) navigator.vibrate?.([300, 100, 300, 100, 300]);
}

function forget() {
  sessionStorage.removeItem(UNSENT);
  showWhetherSent();
}

function sendIfUnsent() {
  if (!hasUnsentAlert()) return;
  clearTimeout(answerTimer);
  answerTimer = setTimeout(showWhetherSent, send({ command: "alert" }) ? ANSWERED_MS : 0);
}

function raise() {
  sessionStorage.setItem(UNSENT, "");
  openFirstTab();
  sendIfUnsent();
}

onHold(button, (held) => {
  clearTimeout(holdTimer);
  button.classList.toggle("holding", held);
  if (held) holdTimer = setTimeout(raise, HOLD_MS);
});
onDeed("raise-alert", raise);
onReply(({ reply, error }) => {
  if (reply !== "alert") return;
  forget();
  const dismiss = action(true, "OK", () => setNotice("refused alert", false));
  setNotice("refused alert", Boolean(error) && "YOUR EMERGENCY WAS NOT SENT", error, dismiss);
});
on("connected", sendIfUnsent);
sendIfUnsent();
