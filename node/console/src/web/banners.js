// The items at the top of the page that need the user's attention, the most urgent first.

import { action, age, confirmed, joined, kind } from "./page.js";
import { whereabouts } from "./plot.js";

/** @import {Action, Alert, Item, Status} from "./page.js" */

/** A sender that has been silent for this long has missed several repeats. */
const SILENT_S = 10;

/**
 * @param {NonNullable<Status["emergency"]>} emergency
 * @returns {Item}
 */
function ownEmergency({ alert, acknowledged_by, answered_by }) {
  let detail = "Nobody has it yet";
  if (!alert) detail = "No alert was sent";
  else if (answered_by.length) detail = `ANSWERED by ${answered_by.join(", ")}`;
  else if (acknowledged_by.length) detail = `Delivered to ${acknowledged_by.join(", ")}. Nobody has answered yet.`;
  return { title: "YOUR EMERGENCY", detail, look: "alarm", actions: action(true, "Cancel my emergency", { command: "cancel-alert" }) };
}

/**
 * @param {Status} status
 * @param {Alert} alert
 * @returns {Item}
 */
function alertItem(status, alert) {
  const { user, alias, answered_by } = alert;
  let untold = "";
  if (alert.answer_delivered === null) untold = " (tell them by voice)";
  else if (!alert.answer_delivered) untold = " (sender not told yet)";
  return {
    title: `ALERT from ${alias}`,
    detail: joined([
      whereabouts(status.location, alert.location) || "Position unknown",
      `raised ${age(alert.age_s)} ago`,
      alert.second_hand && (alert.witness ? `second-hand from ${alert.witness}` : "second-hand"),
      (!alert.in_reach || alert.heard_s >= SILENT_S) && `not heard for ${age(alert.heard_s)}`,
      answered_by.length && `answered by ${answered_by.join(", ")}${untold}`,
    ]),
    look: alert.dismissed || status.alert_style !== "siren" ? "alarm" : "alarm flashing",
    actions: [
      ...action(!answered_by.includes(status.user ?? ""), "Answer", { command: "answer-alert", user }),
      ...action(!alert.dismissed, "Silence", { command: "dismiss-alerts", user }),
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
  return { title, detail, look: "", actions };
}

/**
 * @param {Status} status
 * @returns {Item[]}
 */
export function banners(status) {
  const { emergency, private_call: call } = status;
  const items = emergency ? [ownEmergency(emergency)] : [];
  items.push(...status.alerts.map((alert) => alertItem(status, alert)));
  if (status.alert_cancelled_by) {
    items.push(notice(`${status.alert_cancelled_by} cancelled your alert`, "If you still need help, hold the emergency button again."));
  }
  if (status.signed_out_by) items.push(notice(`${status.signed_out_by} signed you out`));
  if (call?.state === "ringing") {
    const actions = [...action(true, "Answer", { command: "answer" }), ...action(true, "Reject", { command: "reject" })];
    items.push(notice(`${call.user} calls you${kind(call.call_type)}`, "", actions));
  }
  for (const group of status.groups.filter((group) => group.acknowledge)) {
    items.push(notice(`${group.acknowledge} asks you to acknowledge`, group.alias, action(true, "Acknowledge", { command: "acknowledge" })));
  }
  return items.concat(Object.values(status.devices.warnings).map((warning) => notice("", warning)));
}
