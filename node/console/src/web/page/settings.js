// The user's status and switches.

import { byId } from "./dom.js";
import { isSoundWanted, switchSound } from "./headset.js";
import { action, showActions } from "./items.js";
import { isLocating, setLocating } from "./position.js";
import { isDesk } from "./tabs.js";

/** @import { Update } from "./connection.js" */
/** @import { Right } from "./types" */

const STEP_DB = 3;

/** @param {Update} update */
export function showSettings({ status, view }) {
  const may = (/** @type {Right} */ right) => status.rights.includes(right);
  const { location_shared: isShared, direct_path_forced: isDirect } = status;
  const { volume_db: volume, tone_volume_db: tones } = status.devices;
  const statuses = status.statuses.flatMap((text) => {
    const isChosen = text === status.user_status;
    return action(true, text, { command: "set-status", status: isChosen ? null : text }, isChosen);
  });
  showActions(byId("statuses"), statuses);
  const louder = action(true, `Louder (${volume} dB)`, { command: "volume", db: volume + STEP_DB });
  const tonesUp = action(true, `Tones up (${tones} dB)`, { command: "tone-volume", db: tones + STEP_DB });
  showActions(byId("settings"), [
    ...action(true, "Quieter", { command: "volume", db: volume - STEP_DB }),
    { ...louder[0], key: "louder" },
    ...action(true, "Tones down", { command: "tone-volume", db: tones - STEP_DB }),
    { ...tonesUp[0], key: "tones up" },
    ...action(true, "Echo test", { command: "echo-test" }),
    ...action(!isDesk() && isSoundWanted(), "Sound on this phone", switchSound, true),
    ...action(!isDesk() && isLocating(), "Position from this phone", () => setLocating(false), true),
    ...action(may("withhold-location"), "Share position", { command: "share-location", on: !isShared }, isShared),
    ...action(status.user, "Call tone", { command: "call-tone", on: !status.call_tone }, status.call_tone),
    ...status.alert_styles.flatMap((style) =>
      action(true, `Alert: ${style}`, { command: "alert-style", style }, style === status.alert_style),
    ),
    ...action(may("choose-path"), "Direct path only", { command: "direct-path", on: !isDirect }, isDirect),
    ...(view.sign_out ? [view.sign_out] : []),
  ]);
}
