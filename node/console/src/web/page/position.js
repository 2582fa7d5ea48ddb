// The user's position, from this device or typed. A device that gave it goes on doing so after a reload.

import { on, onReply, send } from "./connection.js";
import { byId, field, notify, order, setText } from "./dom.js";
import { action } from "./items.js";
import { setNotice } from "./notices.js";

/** @import { Update } from "./connection.js" */

/** A browser reports a position only when it changes, so that of a phone at rest is asked for. */
const ASK_EVERY_MS = 15000;
/** The user is warned once no position has come for this long. */
const OVERDUE_MS = 40000;
const WANTED = "position";
const OPTIONS = { enableHighAccuracy: true, maximumAge: 0 };

/** @type {{watch: number, timer: number}?} */
let locating = null;
let dueAt = Infinity;
let trouble = "";
/** @type {GeolocationPosition?} The last fix that came while the page was not connected. */
let unsent = null;
/** @type {("fix" | "typed")[]} The positions whose replies are still to come, in their order. */
const unanswered = [];

export function isLocating() {
  return Boolean(locating);
}

/** @param {GeolocationPosition} position */
function give(position) {
  const { coords } = position;
  const { latitude: lat, longitude: lon, altitude: altitude_m, accuracy: accuracy_m } = coords;
  if (!locating || unanswered.includes("typed")) return;
  if (send({ command: "position", lat, lon, altitude_m, accuracy_m })) unanswered.push("fix");
  else unsent = position;
  [dueAt, trouble] = [performance.now() + OVERDUE_MS, ""];
}

/** @param {GeolocationPositionError} error */
function fail(error) {
  const isDenied = error.code === error.PERMISSION_DENIED;
  trouble = isDenied ? "The browser is not allowed to give it." : "This device has no fix.";
  if (isDenied) dueAt = 0;
}

function askNow() {
  if (locating) navigator.geolocation.getCurrentPosition(give, fail, { ...OPTIONS, timeout: ASK_EVERY_MS });
}

/** @param {boolean} isWanted */
export function setLocating(isWanted) {
  if (locating) {
    navigator.geolocation.clearWatch(locating.watch);
    clearInterval(locating.timer);
  }
  localStorage.setItem(WANTED, String(isWanted));
  locating = null;
  dueAt = isWanted ? performance.now() + OVERDUE_MS : Infinity;
  if (isWanted)
    locating = {
      watch: navigator.geolocation.watchPosition(give, fail, OPTIONS),
      timer: setInterval(askNow, ASK_EVERY_MS),
    };
}

/** @param {Update} update */
export function showPosition({ view }) {
  byId("locate").ariaPressed = String(isLocating());
  setText(byId("own-place"), view.own_whereabouts || "It is not known");
  setNotice(
    WANTED,
    performance.now() > dueAt && "YOUR POSITION IS NOT UPDATING",
    `${trouble} Others see your last known place.`,
    [...action(true, "Try again", () => setLocating(true)), ...action(true, "Turn it off", () => setLocating(false))],
  );
}

byId("locate").onclick = () => setLocating(!locating);
byId("place").onsubmit = (event) => {
  event.preventDefault();
  if (order({ command: "position", text: field("place-text").value, fixed: field("place-fixed").checked }))
    unanswered.push("typed");
};
on("disconnected", () => unanswered.splice(0).includes("typed") && notify("Your position may not be set. Try again."));
onReply(({ reply, error }) => {
  if (reply !== "position" || unanswered.shift() !== "typed" || error) return;
  // This device's next fix would otherwise replace what the user has typed.
  setLocating(false);
  field("place-text").value = "";
  notify("Your position is set.");
});
on("connected", () => {
  if (unsent && Date.now() - unsent.timestamp < ASK_EVERY_MS) give(unsent);
  unsent = null;
  askNow();
});
on("new-user", () => (field("place-text").value = ""));
addEventListener("visibilitychange", askNow);
if (localStorage.getItem(WANTED) === "true") setLocating(true);
