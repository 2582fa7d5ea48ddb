// The talk and emergency buttons. The talk button itself says what has become of a press.

import { on, onReply, send } from "./connection.js";
import { byId, field, joined, order, setText, showFacts, showOptions } from "./dom.js";
import { setTalking } from "./headset.js";
import { showActions } from "./items.js";

/** @import { Update } from "./connection.js" */
/** @import { CallType, Right } from "./types" */

const EMERGENCY_HOLD_MS = 1000;
const STILL_HELD_EVERY_MS = 400;
/** A refusal stays on the button for this long after it is let go. */
const REFUSAL_MS = 3000;

/** @type {[type: CallType, label: string, needs?: Right][]} */
const CALL_TYPES = [
  ["normal", "Normal call"],
  ["imminent-peril", "Imminent peril", "imminent-peril-call"],
  ["emergency", "Emergency call", "emergency-call"],
  ["broadcast", "Broadcast", "broadcast"],
  ["system", "System call", "system-call"],
];

const talk = byId("talk");
let [heldTimer, emergencyTimer] = [0, 0];
/** @type {{look: string, state: string, hint: string, until: number}?} */
let setback = null;

/**
 * @param {string} look
 * @param {string} state
 * @param {string} hint
 */
function showButton(look, state, hint) {
  talk.dataset.state = look;
  setText(byId("state"), state);
  setText(byId("hint"), hint);
}

/**
 * @param {string} look
 * @param {string} state
 * @param {string} hint
 */
function showSetback(look, state, hint) {
  setback = { look, state, hint, until: heldTimer ? Infinity : performance.now() + REFUSAL_MS };
  showButton(look, state, hint);
  navigator.vibrate?.(200);
}

/** @param {boolean} held */
function holdTalk(held) {
  if (held === Boolean(heldTimer)) return;
  clearInterval(heldTimer);
  heldTimer = held ? setInterval(() => send({}), STILL_HELD_EVERY_MS) : 0;
  if (held) {
    setback = null;
    order({ command: "press", call_type: /** @type {CallType} */ (field("call-type").value || "normal") });
    field("call-type").value = "normal";
  } else {
    if (setback) setback.until = performance.now() + REFUSAL_MS;
    send({ command: "release" });
  }
  setTalking(held);
}

/** @param {boolean} held */
function holdEmergency(held) {
  if (held === byId("emergency").classList.contains("holding")) return;
  clearTimeout(emergencyTimer);
  byId("emergency").classList.toggle("holding", held);
  if (held) emergencyTimer = setTimeout(() => order({ command: "alert" }), EMERGENCY_HOLD_MS);
}

/**
 * A button that acts while it is held, by finger, mouse or keyboard. Any doubt is a release.
 * @param {HTMLElement} button
 * @param {(held: boolean) => void} hold
 */
function onHold(button, hold) {
  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    button.setPointerCapture(event.pointerId);
    hold(true);
  };
  button.onkeydown = (event) => void ([" ", "Enter"].includes(event.key) && !event.repeat && hold(true));
  button.onpointerup = button.onpointercancel = button.onkeyup = button.onblur = () => hold(false);
  button.oncontextmenu = (event) => event.preventDefault();
  for (const name of ["blur", "pagehide", "visibilitychange"]) addEventListener(name, () => hold(false));
}

/** @param {Update} update */
function showCall({ status, view: { floor } }) {
  setText(byId("target"), floor.target);
  setText(byId("talker"), floor.talkers.map((talker) => talker.title).join("  ") || floor.quiet);
  showFacts(byId("detail"), floor.talkers[0]?.facts ?? []);
  showActions(byId("call-actions"), floor.actions);
  const allowed = CALL_TYPES.filter(([, , right]) => !right || status.rights.includes(right));
  showOptions(
    byId("call-type"),
    allowed.map(([value, label]) => [value, label]),
  );
}

/** @param {Update} update */
export function showFloor(update) {
  const { status, view } = update;
  const { button, facts, unheard } = view.floor;
  showCall(update);
  talk.classList.toggle("unheard", Boolean(unheard));
  if (!status.user && !status.target) showButton("off", button, joined(facts));
  else if (setback && performance.now() < setback.until) showButton(setback.look, setback.state, setback.hint);
  else showButton(status.floor.state, button, unheard ?? joined(facts));
}

onHold(talk, holdTalk);
onHold(byId("emergency"), holdEmergency);
on("setback", ({ button, why, has_floor }) => showSetback(has_floor ? "overridden" : "refused", button, why));
onReply(({ reply, error }) => reply === "press" && error && showSetback("refused", "Denied", error));
on("floor-granted", () => (setback = null));
on("disconnected", () => {
  holdTalk(false);
  showButton("off", "Not connected", "What is shown may be out of date");
});
