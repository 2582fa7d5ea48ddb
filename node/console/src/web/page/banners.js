// The items at the top of the page that need the user's attention, the most urgent first.

import { action, confirmed } from "./dom.js";
import { showOnMap } from "./map.js";
import { age, copyAction, joined, kind, named, whereabouts } from "./words.js";

/** A sender that has been silent for this long has missed several repeats. */
const SILENT_S = 10;
const MOST_NAMED = 3;

/**
 * @param {Status} status
 * @param {Emergency} emergency
 * @returns {Item}
 */
function ownEmergency(status, { alert, acknowledged_by, answered_by }) {
  const reached = acknowledged_by.length > MOST_NAMED ? `${acknowledged_by.length} handsets` : named(status, ...acknowledged_by);
  let detail = "Nobody has it yet";
  if (!alert) detail = "No alert was sent";
  else if (answered_by.length) detail = `ANSWERED by ${named(status, ...answered_by)}`;
  else if (acknowledged_by.length) detail = `Delivered to ${reached}. Nobody has answered yet.`;
  const actions = action(true, "Cancel my emergency", { command: "cancel-alert" });
  return { key: "own", title: "YOUR EMERGENCY", detail, look: "alarm", actions };
}

/**
 * @param {Status} status
 * @param {Alert} alert
 * @returns {Item}
 */
function alertItem(status, alert) {
  const { user, alias, answered_by, location } = alert;
  let untold = "";
  if (alert.answer_delivered === null) untold = " (tell them by voice)";
  else if (!alert.answer_delivered) untold = " (sender not told yet)";
  return {
    key: `alert ${user}`,
    title: `ALERT from ${alias}`,
    detail: joined([
      whereabouts(status, alert) || "Position unknown",
      `raised ${age(alert.age_s)} ago`,
      alert.second_hand && (alert.witness ? `second-hand from ${named(status, alert.witness)}` : "second-hand"),
      (!alert.in_reach || alert.heard_s >= SILENT_S) && `not heard for ${age(alert.heard_s)}`,
      answered_by.length && `answered by ${named(status, ...answered_by)}${untold}`,
    ]),
    look: alert.dismissed || status.alert_style !== "siren" ? "alarm" : "alarm flashing",
    actions: [
      ...action(!answered_by.includes(status.user ?? ""), "Answer", { command: "answer-alert", user }),
      ...action(!alert.dismissed, "Silence", { command: "dismiss-alerts", user }),
      ...action(location, "Map", () => location && showOnMap(location)),
      ...copyAction(alert),
      ...confirmed(
        `Forget the alert of ${alias}? They may still need help. It stays on the other handsets.`,
        action(!alert.in_reach, "Forget", { command: "forget-alert", user }),
      ),
      ...confirmed(
        `Cancel the alert of ${alias}? It ends on every handset, and they are told that you did it.`,
        action(status.rights.includes("cancel-alerts"), "Cancel it", { command: "cancel-alert", user }),
      ),
    ],
  };
}

/**
 * @param {string} title
 * @param {string} detail
 * @param {Action[]} actions
 * @returns {Item}
 */
function notice(title, detail = "", actions = []) {
  return { key: title + detail, title, detail, look: "", actions };
}

/**
 * @param {Status} status
 * @returns {Item[]}
 */
export function banners(status) {
  const { emergency, private_call: call, devices } = status;
  const items = emergency ? [ownEmergency(status, emergency)] : [];
  // An alert that nobody has answered comes before those that are being dealt with.
  const alerts = [...status.alerts].sort((a, b) => Math.sign(a.answered_by.length) - Math.sign(b.answered_by.length));
  items.push(...alerts.map((alert) => alertItem(status, alert)));
  if (status.alert_cancelled_by) {
    items.push(notice(`${named(status, status.alert_cancelled_by)} cancelled your alert`, "If you still need help, hold the emergency button again."));
  }
  if (status.signed_out_by) items.push(notice(`${named(status, status.signed_out_by)} signed you out`));
  if (call?.state === "ringing") {
    const actions = [...action(true, "Answer", { command: "answer" }), ...action(true, "Reject", { command: "reject" })];
    items.push(notice(`${named(status, call.user)} calls you${kind(call.call_type)}`, "", actions));
  }
  for (const { acknowledge, alias, gateways } of status.groups) {
    if (acknowledge) items.push(notice(`${named(status, acknowledge)} asks you to acknowledge`, alias, action(true, "Acknowledge", { command: "acknowledge" })));
    if (gateways.length) items.push(notice(`${alias} is not private`, `${named(status, ...gateways)} passes its speech on to an open channel.`));
  }
  if (devices.echo_test) items.push(notice("Echo test", devices.echo_test === "recording" ? "Speak now. Nothing is sent." : "This is how you sound."));
  return items.concat(Object.values(devices.warnings).map((warning) => notice("", warning)));
}
