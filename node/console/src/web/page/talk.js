// The talk button. It says where it goes, and what has become of a press.

import { on, onReply, send } from "./connection.js";
import { byId, field, joined, setText, showFacts, showOptions } from "./dom.js";
import { isSoundMissing, setTalking, warn } from "./headset.js";
import { onHold } from "./hold.js";
import { action, showActions } from "./items.js";
import { onHeadsetButton } from "./media.js";
import { setNotice } from "./notices.js";

/** @import { Update } from "./connection.js" */
/** @import { CallType, Right } from "./types" */

const STILL_HELD_EVERY_MS = 400;
/** A refusal stays on the button for this long after it is let go. */
const REFUSAL_MS = 3000;
/** After a press that waited for others in vain, the next can go ahead without them for this long. */
const PROCEED_MS = 30000;
const DESTINATION = "destination";

/** @type {[type: CallType, label: string, needs?: Right][]} */
const CALL_TYPES = [
  ["normal", "Normal call"],
  ["imminent-peril", "Imminent peril", "imminent-peril-call"],
  ["emergency", "Emergency call", "emergency-call"],
  ["broadcast", "Broadcast", "broadcast"],
  ["system", "System call", "system-call"],
];

const talk = byId("talk");
let heldTimer = 0;
/** @type {{look: string, state: string, hint: string, until: number}?} */
let setback = null;
/** A view has come since the page connected, so it knows where the button goes. */
let isCurrent = false;
/** The button's destination changed while the page was cut off, and the user may not know. */
let isRedirected = false;
/** This page has refused the present press, which then lasts until it is let go. */
let isRefused = false;
/** The handset has not yet confirmed the end of the last turn, so its words may still be lost. */
let isTurnOpen = false;
let proceed = { isChosen: false, until: 0 };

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

function acceptDestination() {
  isRedirected = false;
  setNotice(DESTINATION, false);
}

/** @param {boolean} held */
function holdTalk(held) {
  if (held === Boolean(heldTimer)) return;
  if (held && !isCurrent) return warn();
  clearInterval(heldTimer);
  heldTimer = held ? setInterval(() => send({}), STILL_HELD_EVERY_MS) : 0;
  if (held) isRefused = isRedirected;
  if (!held) {
    if (setback) setback.until = performance.now() + REFUSAL_MS;
    if (!isRefused) send({ command: "release" });
  } else if (isRefused) {
    acceptDestination();
    showSetback("refused", "Denied", "Your button now goes somewhere else. Let go, and press again.");
    warn();
  } else {
    [setback, isTurnOpen] = [null, true];
    setNotice("cut", false);
    send({ command: "press", call_type: /** @type {CallType} */ (field("call-type").value || "normal") });
    field("call-type").value = "normal";
  }
  setTalking(held && !isRefused);
}

/**
 * The handset tells of a change when it happens. One that this page missed must be told again, or words
 * for one person could go to a whole group.
 * @param {Update} update
 */
function followDestination({ status, view }) {
  const now = JSON.stringify([status.user, status.target, Boolean(status.emergency)]);
  const [user, target, wasCasualty] = JSON.parse(sessionStorage.getItem(DESTINATION) ?? now);
  const wasPrivate = Boolean(target?.user);
  const hasChanged = target && user === status.user && JSON.stringify(target) !== JSON.stringify(status.target);
  // A casualty is refused only to keep a private mayday private.
  if (status.emergency && !(wasPrivate && wasCasualty)) acceptDestination();
  else if (!isCurrent && hasChanged) isRedirected = true;
  if (isRedirected) {
    const title = wasPrivate ? "Your private call has ended" : "Your button has changed";
    setNotice(DESTINATION, title, `It now goes to: ${view.floor.target}`, action(true, "OK", acceptDestination));
  }
  isCurrent = true;
  if (!isRedirected) sessionStorage.setItem(DESTINATION, now);
}

/**
 * One hand cannot hold the button and tap Proceed, so that can also be chosen for the next press.
 * @param {Update} update
 */
function offerToProceed({ status }) {
  if (status.floor.missing.length) {
    if (proceed.isChosen) send({ command: "proceed" });
    proceed = { isChosen: false, until: performance.now() + PROCEED_MS };
    return [];
  }
  if (status.floor.state === "granted" || performance.now() > proceed.until) proceed = { isChosen: false, until: 0 };
  const choose = () => (proceed = { isChosen: !proceed.isChosen, until: performance.now() + PROCEED_MS });
  return action(proceed.until, "Proceed at my next press", choose, proceed.isChosen);
}

/** @param {Update} update */
function showCall(update) {
  const { status, view } = update;
  const { target, talkers, quiet, actions } = view.floor;
  setText(byId("target"), target);
  setText(byId("talk-to"), status.target ? target : "");
  setText(byId("talker"), talkers.map((talker) => talker.title).join("  ") || quiet);
  byId("talker").className = talkers.length ? "" : "quiet";
  byId("change-group").hidden = !status.groups.length;
  showFacts(byId("detail"), talkers[0]?.facts ?? []);
  showActions(byId("call-actions"), [...actions, ...offerToProceed(update)]);
  const allowed = CALL_TYPES.filter(([, , right]) => !right || status.rights.includes(right));
  showOptions(
    byId("call-type"),
    allowed.map(([value, label]) => [value, label]),
  );
}

/** @param {Update} update */
export function showFloor(update) {
  const { status, view } = update;
  const { button, facts } = view.floor;
  const unheard = view.floor.unheard ?? (isSoundMissing() ? "This page's microphone is off" : null);
  const nextType = field("call-type").value;
  const kind = nextType !== "normal" && !heldTimer ? CALL_TYPES.find(([type]) => type === nextType)?.[1] : null;
  followDestination(update);
  showCall(update);
  talk.classList.toggle("unheard", Boolean(unheard));
  if (!status.user && !status.target) showButton("off", button, joined(facts));
  else if (setback && performance.now() < setback.until) showButton(setback.look, setback.state, setback.hint);
  else showButton(status.floor.state, button, joined([kind ?? null, unheard ?? joined(facts)]));
}

onHold(talk, holdTalk);
onHeadsetButton(() => Boolean(heldTimer) && !isRefused, holdTalk);
on("setback", ({ button, why, has_floor }) => showSetback(has_floor ? "overridden" : "refused", button, why));
onReply(({ reply, error }) => reply === "press" && error && showSetback("refused", "Denied", error));
onReply(({ reply }) => reply === "release" && !heldTimer && (isTurnOpen = false));
on("floor-granted", () => (setback = null));
on("new-user", () => {
  field("call-type").value = "normal";
  acceptDestination();
  setNotice("cut", false);
});
on("disconnected", () => {
  const dismiss = action(true, "OK", () => setNotice("cut", false));
  if (isTurnOpen)
    setNotice("cut", "Your last words were cut off", "This phone lost the handset. Say them again.", dismiss);
  holdTalk(false);
  isCurrent = isTurnOpen = false;
  talk.classList.remove("unheard");
  setText(byId("talk-to"), "");
  showButton("off", "Not connected", "What is shown may be out of date");
});
