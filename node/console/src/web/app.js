// The web console: shows each status that comes, and sends the user's commands.

import { banners } from "./banners.js";
import { action, age, byId, confirmed, joined, kind, setText, showActions, showItems, showOptions } from "./page.js";
import { plot, whereabouts } from "./plot.js";

/** @import {Command, Group, Item, Peer, Status} from "./page.js" */

const EMERGENCY_HOLD_MS = 1000;
const STILL_HELD_EVERY_MS = 400;
/** A status comes four times a second; without one for so long, the page must not look alive. */
const SILENCE_MS = 2000;

/** @type {Record<string, string>} */
const WHY_UNHEARD = {
  "no-link": "there is no network link",
  "nobody-in-reach": "nobody who listens is in reach",
  "other-keys": "the others have different keys",
  "no-listener": "no handset reports that it plays you",
};

const question = /** @type {HTMLDialogElement} */ (byId("question"));
const talk = byId("talk");
const callType = /** @type {HTMLSelectElement} */ (byId("call-type"));
/** @type {WebSocket} */
let socket;
let [heldTimer, silenceTimer, emergencyTimer] = [0, 0, 0];

/** @param {Command | {}} command */
function send(command) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(command));
  else setText(byId("message"), "Not sent: the handset is not connected.");
}

/**
 * Sends the command once the user has said yes. The dialog is not modal, so the talk and emergency
 * buttons still work while it is open.
 * @param {string} text
 * @param {Command} command
 */
function ask(text, command) {
  setText(byId("question-text"), text);
  question.returnValue = "";
  question.onclose = () => {
    if (question.returnValue === "yes") send(command);
  };
  question.show();
}

function connect() {
  socket = new WebSocket(new URL("socket", location.href.replace(/^http/, "ws")));
  const awaitNews = () => {
    clearTimeout(silenceTimer);
    silenceTimer = setTimeout(lose, SILENCE_MS);
  };
  const lose = () => {
    clearTimeout(silenceTimer);
    socket.onclose = socket.onmessage = null;
    release();
    socket.close();
    talk.dataset.state = "off";
    setText(byId("state"), "Not connected");
    setText(byId("hint"), "What is shown may be out of date");
    setText(byId("path"), "Reconnecting…");
    setTimeout(connect, 500);
  };
  socket.onclose = lose;
  socket.onmessage = ({ data }) => {
    awaitNews();
    const line = JSON.parse(data);
    if (line.reply === "status") show(line);
    else if (line.reply && line.reply !== "release") setText(byId("message"), line.error ?? "");
    else if (line.event === "floor-denied") setText(byId("message"), `Denied: ${line.reason}`);
    else if (line.event === "floor-revoked") setText(byId("message"), `You lost the floor: ${line.reason}`);
    else if (line.event === "private-call-ended") setText(byId("message"), `Call with ${line.user} ended: ${line.reason}`);
    else if (line.event === "members-missing") setText(byId("message"), `Not heard by ${line.missing.join(", ")}`);
    else if (line.event === "instructed" && line.error) setText(byId("message"), `${line.user}: ${line.error}`);
  };
  awaitNews();
}

function press() {
  if (heldTimer) return;
  send({ command: "press", call_type: callType.value || "normal" });
  callType.value = "normal";
  heldTimer = setInterval(() => send({}), STILL_HELD_EVERY_MS);
}

function release() {
  if (!heldTimer) return;
  clearInterval(heldTimer);
  heldTimer = 0;
  send({ command: "release" });
}

/** @param {boolean} held */
function holdEmergency(held) {
  if (held === byId("emergency").classList.contains("holding")) return;
  clearTimeout(emergencyTimer);
  byId("emergency").classList.toggle("holding", held);
  if (held) emergencyTimer = setTimeout(() => send({ command: "alert" }), EMERGENCY_HOLD_MS);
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

/**
 * @param {Status} status
 * @param {Group} group
 * @returns {Item}
 */
function groupItem(status, { group, alias, affiliated, call_type, begun_by, talkers, queue, members }) {
  const present = members.filter((user) => user === status.user || status.peers.some((peer) => peer.user === user && peer.in_reach && peer.groups.includes(group)));
  const missing = members.filter((user) => !present.includes(user));
  const mayEnd = begun_by.includes(status.user ?? "") || (begun_by.length && status.rights.includes("cancel-emergencies"));
  return {
    title: alias + kind(call_type),
    detail: joined([
      talkers.length && `▶ ${talkers.join(", ")}`,
      queue.length && `queue: ${queue.join(", ")}`,
      `${present.length} of ${members.length} here`,
      missing.length && missing.length <= 4 && `missing: ${missing.join(", ")}`,
    ]),
    look: begun_by.length ? "urgent" : talkers.length ? "active" : "",
    actions: [
      ...action(mayEnd, "End emergency", { command: "cancel-emergency", group }),
      ...action(true, "Talk here", { command: "select", group }, status.selected === group),
      ...action(true, "Listen", { command: affiliated ? "deaffiliate" : "affiliate", group }, affiliated),
    ],
  };
}

/**
 * @param {Status} status
 * @param {Peer} peer
 * @returns {Item}
 */
function personItem(status, peer) {
  const { user } = peer;
  const reachable = peer.in_reach && peer.signed_in;
  const manages = reachable && status.rights.includes("manage-users");
  const link = peer.loss_percent === null ? `${peer.hops} hops` : `${peer.loss_percent} % loss`;
  const memberships = status.groups.filter((group) => group.members.includes(user)).flatMap(({ group, alias }) => {
    const on = peer.groups.includes(group);
    return action(manages, alias, { command: on ? "deaffiliate" : "affiliate", group, user }, on);
  });
  return {
    title: peer.alias,
    detail: joined([
      user,
      peer.in_reach ? link : `gone for ${age(peer.heard_s)}`,
      !peer.signed_in && "signed out",
      peer.keys !== "same" && `${peer.keys} keys`,
      whereabouts(status.location, peer.location),
    ]),
    look: status.alerts.some((alert) => (alert.handset_of ?? alert.user) === user) ? "urgent" : peer.in_reach ? "" : "gone",
    actions: [
      ...action(reachable && status.rights.includes("private-call"), "Call", { command: "call", user }),
      ...action(reachable && status.rights.includes("force-answer"), "Force", { command: "call", user, mode: "forced" }),
      ...memberships,
      ...confirmed(`Sign ${peer.alias} out? They will hear nothing until they sign in again.`, action(manages, "Sign out", { command: "sign-out", user })),
    ],
  };
}

/** @param {Status} status */
function showFloor({ user, floor, target, groups, talkers, location, private_call: call, nobody_hears }) {
  const group = groups.find((group) => group.group === target?.group);
  const where = group ? group.alias + kind(group.call_type) : user ? "No group" : "Nobody is signed in";
  setText(byId("target"), call && target?.user ? `Private: ${call.user}${kind(call.call_type)}` : where);
  const quiet = call?.state === "calling" ? "Calling…" : floor.state === "granted" ? "You are talking" : "Nobody is talking";
  setText(byId("talker"), talkers.map((talker) => `▶ ${talker.alias}${kind(talker.call_type)}`).join("  ") || quiet);
  const [first] = talkers;
  const elsewhere = first?.group_alias === byId("target").textContent ? null : first?.group_alias;
  setText(byId("detail"), first ? joined([whereabouts(location, first.location), first.organization, elsewhere]) : "");
  const left = Math.ceil((floor.limit_s ?? 0) - (floor.talked_s ?? 0));
  /** @type {Record<string, string[]>} */
  const words = {
    idle: ["Hold to talk", "The floor is free"],
    taken: ["Hold to talk", "The floor is taken"],
    waiting: ["Waiting", floor.missing.join(", ")],
    requesting: ["Asking…", ""],
    queued: ["Queued", `You are number ${floor.position}`],
    granted: ["Talking", joined([left < 3600 && `${left} s left`, `heard by ${floor.hearing?.listeners ?? 0}`])],
  };
  const [state, hint] = user ? (words[floor.state] ?? [floor.state, ""]) : ["Sign in to talk", "An alert works without"];
  talk.dataset.state = user ? floor.state : "off";
  talk.classList.toggle("unheard", Boolean(nobody_hears));
  setText(byId("state"), state);
  setText(byId("hint"), nobody_hears ? `NOBODY HEARS YOU: ${WHY_UNHEARD[nobody_hears] ?? nobody_hears}` : hint);
  showActions(byId("call-actions"), [
    ...action(call && call.state !== "ringing", "Hang up", { command: "hang-up" }),
    ...action(call?.call_type === "emergency", "End emergency", { command: "cancel-emergency" }),
    ...action(floor.missing.length, "Proceed", { command: "proceed" }),
  ]);
}

/** @param {Status} status */
function show(status) {
  const may = (/** @type {string} */ right) => status.rights.includes(right);
  setText(byId("who"), joined([status.alias, status.organization]));
  setText(byId("path"), `Path: ${status.path} · ${status.peers.filter((peer) => peer.in_reach).length} in reach`);
  document.title = status.alerts.length || status.emergency ? "ALERT · talkaround" : "talkaround";
  showItems(byId("banners"), banners(status));
  showFloor(status);
  /** @type {[string, string, boolean][]} */
  const types = [
    ["normal", "Normal call", true],
    ["imminent-peril", "Imminent peril", may("imminent-peril-call")],
    ["emergency", "Emergency call", may("emergency-call")],
    ["broadcast", "Broadcast", may("broadcast")],
    ["system", "System call", may("system-call")],
  ];
  showOptions(callType, types.filter(([, , allowed]) => allowed).map(([value, label]) => [value, label]));
  showOptions(byId("profile"), status.profiles.map((user) => [user, user]));
  byId("sign-in").hidden = status.user !== null;
  showItems(byId("groups"), status.groups.map((group) => groupItem(status, group)));
  showItems(byId("people"), status.peers.map((peer) => personItem(status, peer)));
  plot(byId("plot"), status);
  const volume = status.devices.volume_db;
  showActions(byId("settings"), [
    ...action(true, "Quieter", { command: "volume", db: volume - 3 }),
    ...action(true, `Louder (${volume} dB)`, { command: "volume", db: volume + 3 }),
    ...action(may("withhold-location"), "Share position", { command: "share-location", on: !status.location_shared }, status.location_shared),
    ...action(status.user, "Call tone", { command: "call-tone", on: !status.call_tone }, status.call_tone),
    ...status.alert_styles.flatMap((style) => action(true, `Alert: ${style}`, { command: "alert-style", style }, style === status.alert_style)),
    ...action(may("choose-path"), "Direct path only", { command: "direct-path", on: !status.direct_path_forced }, status.direct_path_forced),
    ...action(status.user, "Sign out", { command: "sign-out" }),
  ]);
}

onHold(talk, (held) => (held ? press() : release()));
onHold(byId("emergency"), holdEmergency);
addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLElement) || !target.dataset.command) return;
  const command = JSON.parse(target.dataset.command);
  if (target.dataset.question) ask(target.dataset.question, command);
  else send(command);
});
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  const [user, pin] = ["profile", "pin"].map((id) => /** @type {HTMLInputElement} */ (byId(id)));
  send({ command: "sign-in", user: user.value, pin: pin.value || null });
  pin.value = "";
};
connect();
