// The talk and emergency buttons. The talk button itself says what has become of a press.

import { on, send } from "./connection.js";
import { action, byId, field, order, setText, showActions, showOptions } from "./dom.js";
import { setTalking } from "./headset.js";
import { joined, kind, named, whereabouts } from "./words.js";

const EMERGENCY_HOLD_MS = 1000;
const STILL_HELD_EVERY_MS = 400;
/** A refusal stays on the button for this long after it is let go. */
const REFUSAL_MS = 3000;

/** @type {Record<string, string>} */
const WHY = {
  "no-link": "There is no network link",
  "nobody-in-reach": "Nobody who listens is in reach",
  "other-keys": "The others have different keys",
  "no-listener": "No handset reports that it plays you",
  "alert-undelivered": "No handset has your alert yet",
  busy: "Someone else is talking",
  "queue-full": "The queue is full",
  "receive-only": "You can only listen to this call",
  "no-answer": "The talker does not hear you",
  "not-acknowledged": "Not enough members acknowledged",
  "call-ended": "The call has ended",
  "channel-busy": "The radio channel is full",
  overridden: "Someone more urgent is talking",
  collision: "Someone else began first",
  "talk-limit": "Your time is up",
};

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
    order({ command: "press", call_type: field("call-type").value || "normal" });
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

/** @param {Status} status */
function showCall(status) {
  const { user, floor, target, talkers, private_call: call } = status;
  const group = status.groups.find((group) => group.group === target?.group);
  const where = group ? group.alias + kind(group.call_type) : user ? "No group" : "Nobody is signed in";
  setText(byId("target"), call && target?.user ? `Private: ${named(status, call.user)}${kind(call.call_type)}` : where);
  const quiet = call?.state === "calling" ? "Calling…" : floor.state === "granted" ? "You are talking" : "Nobody is talking";
  setText(byId("talker"), talkers.map((talker) => `▶ ${talker.alias}${kind(talker.call_type)}`).join("  ") || quiet);
  const [first] = talkers;
  const located = status.peers.find((peer) => peer.user === first?.user) ?? first;
  const elsewhere = first?.group !== target?.group && first?.group_alias;
  setText(byId("detail"), first ? joined([whereabouts(status, located), first.organization, elsewhere]) : "");
  showActions(byId("call-actions"), [
    ...action(call && call.state !== "ringing", "Hang up", { command: "hang-up" }),
    ...action(call?.call_type === "emergency", "End emergency", { command: "cancel-emergency" }),
    ...action(floor.missing.length, "Proceed", { command: "proceed" }),
  ]);
  const types = [
    ["normal", "Normal call", ""],
    ["imminent-peril", "Imminent peril", "imminent-peril-call"],
    ["emergency", "Emergency call", "emergency-call"],
    ["broadcast", "Broadcast", "broadcast"],
    ["system", "System call", "system-call"],
  ];
  const allowed = types.filter(([, , right]) => !right || status.rights.includes(right));
  showOptions(byId("call-type"), allowed.map(([value, label]) => [value, label]));
}

/** @param {Status} status */
export function showFloor(status) {
  const { user, floor, nobody_hears } = status;
  showCall(status);
  const left = Math.ceil((floor.limit_s ?? 0) - (floor.talked_s ?? 0));
  /** @type {Record<string, string[]>} */
  const words = {
    idle: ["Hold to talk", "The floor is free"],
    taken: ["Hold to talk", `${named(status, ...status.talkers.map((talker) => talker.user)) || "Someone"} is talking`],
    waiting: ["Waiting", named(status, ...floor.missing)],
    requesting: ["Asking…", ""],
    queued: ["Queued", `You are number ${floor.position}`],
    granted: ["Talking", joined([left < 3600 && `${left} s left`, `heard by ${floor.hearing?.listeners ?? 0}`])],
  };
  const [state, hint] = words[floor.state] ?? [floor.state, ""];
  talk.classList.toggle("unheard", Boolean(nobody_hears));
  if (!user) showButton("off", "Sign in to talk", "An alert works without");
  else if (setback && performance.now() < setback.until) showButton(setback.look, setback.state, setback.hint);
  else showButton(floor.state, state, nobody_hears ? `NOBODY HEARS YOU. ${WHY[nobody_hears] ?? nobody_hears}` : hint);
}

onHold(talk, holdTalk);
onHold(byId("emergency"), holdEmergency);
on("floor-denied", ({ reason }) => showSetback("refused", "Denied", WHY[reason] ?? reason));
on("floor-revoked", ({ reason }) => showSetback("refused", reason === "overridden" ? "Overridden" : "Cut off", WHY[reason] ?? reason));
on("overridden", () => showSetback("overridden", "Overridden", "Someone more urgent is talking too"));
on("reply press", ({ error }) => error && showSetback("refused", "Denied", error));
on("floor-granted", () => (setback = null));
on("disconnected", () => {
  holdTalk(false);
  showButton("off", "Not connected", "What is shown may be out of date");
});
