// The user's switches, and the phone's position.

import { send } from "./connection.js";
import { byId, notify } from "./dom.js";
import { action, showActions } from "./items.js";

/** @import { Update } from "./connection.js" */
/** @import { Right } from "./types" */

const STEP_DB = 3;
/** A browser reports a position only when it changes, so that of a phone at rest is asked for. */
const ASK_EVERY_MS = 15000;

/** @type {{watch: number, timer: number}?} */
let locating = null;

/** @param {GeolocationPosition} position */
function givePosition({ coords }) {
  const { latitude: lat, longitude: lon, altitude: altitude_m, accuracy: accuracy_m } = coords;
  if (locating) send({ command: "position", lat, lon, altitude_m, accuracy_m });
}

/** @param {GeolocationPositionError} error */
function reportFailure(error) {
  notify(`The browser gives no position: ${error.message || "it has no fix"}`);
  if (error.code === error.PERMISSION_DENIED && locating) switchLocating();
}

function switchLocating() {
  const { geolocation } = navigator;
  const options = { enableHighAccuracy: true, maximumAge: 0 };
  if (locating) {
    geolocation.clearWatch(locating.watch);
    clearInterval(locating.timer);
    locating = null;
  } else if (!isSecureContext) {
    location.replace(location.href.replace(/^http:/, "https:"));
  } else {
    const ask = () =>
      geolocation.getCurrentPosition(givePosition, reportFailure, { ...options, timeout: ASK_EVERY_MS });
    locating = {
      watch: geolocation.watchPosition(givePosition, reportFailure, options),
      timer: setInterval(ask, ASK_EVERY_MS),
    };
  }
}

/** @param {Update} update */
export function showSettings({ status }) {
  const may = (/** @type {Right} */ right) => status.rights.includes(right);
  const { location_shared: isShared, direct_path_forced: isDirect } = status;
  const { volume_db: volume, tone_volume_db: tones } = status.devices;
  showActions(byId("settings"), [
    ...action(true, "Quieter", { command: "volume", db: volume - STEP_DB }),
    ...action(true, `Louder (${volume} dB)`, { command: "volume", db: volume + STEP_DB }),
    ...action(true, "Tones down", { command: "tone-volume", db: tones - STEP_DB }),
    ...action(true, `Tones up (${tones} dB)`, { command: "tone-volume", db: tones + STEP_DB }),
    ...action(true, "Echo test", { command: "echo-test" }),
    ...action(true, "Use this device's position", switchLocating, Boolean(locating)),
    ...action(may("withhold-location"), "Share position", { command: "share-location", on: !isShared }, isShared),
    ...action(status.user, "Call tone", { command: "call-tone", on: !status.call_tone }, status.call_tone),
    ...status.alert_styles.flatMap((style) =>
      action(true, `Alert: ${style}`, { command: "alert-style", style }, style === status.alert_style),
    ),
    ...action(may("choose-path"), "Direct path only", { command: "direct-path", on: !isDirect }, isDirect),
    ...action(status.user, "Sign out", { command: "sign-out" }),
  ]);
}
