// The web console: shows each status that comes, and tells the user of events.

import { banners } from "./banners.js";
import { connect, on } from "./connection.js";
import { action, byId, field, notify, order, setText, showItems, showOptions } from "./dom.js";
import { showHeadset } from "./headset.js";
import { showMap } from "./map.js";
import { showPeople } from "./people.js";
import { showSettings } from "./settings.js";
import { showFloor } from "./talk.js";
import { showTexts } from "./texts.js";
import { joined, kind, named } from "./words.js";

const MOST_MISSING = 4;
/** These refusals are shown elsewhere, or mean nothing to the user. */
const QUIET_REPLIES = ["press", "release", "sound", "headset"];
/** @type {Record<string, string>} */
const ECHO_VERDICTS = {
  good: "The level is right.",
  noisy: "The level is right, but it is noisy. Hold the microphone close.",
  "too-quiet": "Too quiet. Speak closer, or turn the microphone up.",
  "too-loud": "Too loud. Turn the microphone's gain down.",
  clipping: "The microphone clips. Turn it down, or hold it further away.",
  "no-speech": "No speech was heard. Is the microphone muted?",
  interrupted: "A call or an alert interrupted the test.",
};

/** @type {Status?} */
let latest = null;

/** @param {string[]} users */
function aliases(...users) {
  return latest ? named(latest, ...users) : users.join(", ");
}

/**
 * @param {Status} status
 * @param {Group} group
 * @returns {Item}
 */
function groupItem(status, { group, alias, affiliated, call_type, begun_by, talkers, queue, members }) {
  const here = new Set(status.peers.filter((peer) => peer.in_reach && peer.groups.includes(group)).map((peer) => peer.user));
  const missing = members.filter((user) => user !== status.user && !here.has(user));
  const mayEnd = begun_by.includes(status.user ?? "") || (begun_by.length && status.rights.includes("cancel-emergencies"));
  return {
    key: group,
    title: alias + kind(call_type),
    detail: joined([
      talkers.length && `▶ ${aliases(...talkers)}`,
      queue.length && `queue: ${aliases(...queue)}`,
      `${members.length - missing.length} of ${members.length} here`,
      missing.length && missing.length <= MOST_MISSING && `missing: ${aliases(...missing)}`,
    ]),
    look: begun_by.length ? "urgent" : talkers.length ? "active" : "",
    actions: [
      ...action(mayEnd, "End emergency", { command: "cancel-emergency", group }),
      ...action(true, "Talk here", { command: "select", group }, status.selected === group),
      ...action(true, "Listen", { command: affiliated ? "deaffiliate" : "affiliate", group }, affiliated),
    ],
  };
}

/** @param {Status} status */
function show(status) {
  latest = status;
  const { alerts, battery_percent: battery } = status;
  setText(byId("who"), joined([status.alias, status.organization]));
  setText(byId("alert-count"), alerts.length > 1 ? `${alerts.length} ALERTS` : "");
  const reach = status.path === "none" ? "No link" : `${status.peers.filter((peer) => peer.in_reach).length} in reach`;
  setText(byId("path"), joined([reach, status.path === "infrastructure" && "by infrastructure", battery !== null && `battery ${battery} %`]));
  document.title = alerts.length || status.emergency ? "ALERT · talkaround" : "talkaround";
  showItems(byId("banners"), banners(status));
  showOptions(byId("profile"), status.profiles.map((user) => [user, named(status, user)]));
  byId("sign-in").hidden = status.user !== null;
  showItems(byId("groups"), status.groups.map((group) => groupItem(status, group)));
  for (const showPart of [showFloor, showHeadset, showTexts, showPeople, showMap, showSettings]) showPart(status);
}

on("reply status", show);
on("reply", ({ reply, error }) => error && !QUIET_REPLIES.includes(reply) && notify(error));
on("private-call-ended", ({ user, reason }) => notify(`The call with ${aliases(user)} has ended: ${reason.replace("-", " ")}`));
on("members-missing", ({ missing }) => notify(`Not heard by ${missing.length > MOST_MISSING ? `${missing.length} members` : aliases(...missing)}`));
on("instructed", ({ user, error }) => error && notify(`${aliases(user)}: ${error}`));
on("echo-test", ({ verdict }) => notify(ECHO_VERDICTS[verdict] ?? verdict));
on("alert", () => byId("banners").scrollTo(0, 0));
on("disconnected", () => setText(byId("path"), "Reconnecting…"));
// What a click has changed in the page is shown at once, and not with the next status.
for (const name of ["click", "input"]) addEventListener(name, () => setTimeout(() => latest && byId("talk").dataset.state !== "off" && show(latest)), true);
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  order({ command: "sign-in", user: field("profile").value, pin: field("pin").value || null });
  field("pin").value = "";
};
connect();
