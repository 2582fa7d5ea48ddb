// The list of people: those with an alert first, and then by group.

import { action, byId, confirmed, field, setText, showItems, showOptions } from "./dom.js";
import { chosen, showOnMap } from "./map.js";
import { writeTo } from "./texts.js";
import { age, copyAction, joined, whereabouts } from "./words.js";

/** In a longer list, only the chosen person has buttons. */
const SHORT_LIST = 6;
const LOW_BATTERY_PERCENT = 20;

/** @param {string} text */
function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

/**
 * @param {Status} status
 * @param {Peer} peer
 */
function isAlerting(status, { user }) {
  return status.alerts.some((alert) => (alert.handset_of ?? alert.user) === user);
}

/**
 * @param {Status} status
 * @param {Peer} peer
 */
function actionsFor(status, peer) {
  const { user, alias, location } = peer;
  const may = (/** @type {string} */ right) => peer.in_reach && peer.signed_in && status.rights.includes(right);
  const memberships = status.groups.filter((group) => group.members.includes(user)).flatMap(({ group, alias }) => {
    const on = peer.groups.includes(group);
    return action(may("manage-users"), alias, { command: on ? "deaffiliate" : "affiliate", group, user }, on);
  });
  return [
    ...action(may("private-call"), "Call", { command: "call", user }),
    ...action(may("force-answer"), "Force", { command: "call", user, mode: "forced" }),
    ...action(status.rights.includes("private-call"), "Text", () => writeTo(user)),
    ...action(location, "Map", () => location && showOnMap(location)),
    ...copyAction(peer),
    ...memberships,
    ...confirmed(`Sign ${alias} out? They will hear nothing until they sign in again.`, action(may("manage-users"), "Sign out", { command: "sign-out", user })),
  ];
}

/**
 * @param {Status} status
 * @param {Peer} peer
 * @param {boolean} isShortList
 * @returns {Item}
 */
function personItem(status, peer, isShortList) {
  const { user, battery_percent: battery } = peer;
  const link = peer.loss_percent === null ? `${peer.hops} hops` : `${peer.loss_percent} % loss`;
  const look = isAlerting(status, peer) ? "urgent" : peer.in_reach ? "" : "gone";
  return {
    key: `person ${user}`,
    title: joined([peer.alias, peer.status]),
    detail: joined([
      peer.in_reach ? link : `gone for ${age(peer.heard_s)}`,
      battery !== null && `battery ${battery} %${battery < LOW_BATTERY_PERCENT ? " (LOW)" : ""}`,
      !peer.signed_in && "signed out",
      peer.keys !== "same" && `${peer.keys} keys`,
      whereabouts(status, peer),
    ]),
    look: chosen.user === user ? `${look} chosen` : look,
    actions: isShortList || chosen.user === user ? actionsFor(status, peer) : [],
    choose: () => (chosen.user = chosen.user === user ? "" : user),
  };
}

/** @param {Status} status */
export function showPeople(status) {
  showOptions(byId("people-of"), [["", "All groups"], ...status.groups.map(({ group, alias }) => /** @type {[string, string]} */ ([group, alias]))]);
  const words = folded(field("search").value).split(" ");
  const only = status.groups.find(({ group }) => group === field("people-of").value);
  const isListed = (/** @type {Peer} */ peer) => {
    const about = folded(`${peer.alias} ${peer.user} ${peer.status ?? ""}`);
    return isAlerting(status, peer) || (words.every((word) => about.includes(word)) && (!only || only.members.includes(peer.user)));
  };
  const listed = status.peers.filter(isListed).sort((a, b) => a.alias.localeCompare(b.alias, undefined, { numeric: true }));
  // A member of several groups is listed under the smallest, which says most about them.
  const bySize = only ? [only] : [...status.groups].sort((a, b) => a.members.length - b.members.length);
  const headingOf = (/** @type {Peer} */ peer) =>
    isAlerting(status, peer) ? "Alerts" : (bySize.find(({ members }) => members.includes(peer.user))?.alias ?? "Other groups");
  const headings = listed.map(headingOf);
  const items = [...new Set(["Alerts", ...status.groups.map(({ alias }) => alias), "Other groups"])].flatMap((heading) => {
    const rows = listed.filter((_, index) => headings[index] === heading).map((peer) => personItem(status, peer, listed.length <= SHORT_LIST));
    return rows.length ? [{ key: `heading ${heading}`, title: `${heading} (${rows.length})`, detail: "", look: "heading", actions: [] }, ...rows] : [];
  });
  setText(byId("people-title"), listed.length === status.peers.length ? "People" : `People: ${listed.length} of ${status.peers.length}`);
  showItems(byId("people"), items);
}
