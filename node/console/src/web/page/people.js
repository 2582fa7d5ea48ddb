// The list of people: those with an alert first, and then by group.

import { byId, field, joined, setText, showOptions } from "./dom.js";
import { action, copy, showItems } from "./items.js";
import { chosen, showOnMap } from "./map.js";
import { writeTo } from "./texts.js";

/** @import { Update } from "./connection.js" */
/** @import { Row } from "./items.js" */
/** @import { PageStatus, Person, Right } from "./types" */

/** In a longer list, only the chosen person has buttons. */
const SHORT_LIST = 6;

/** @param {string} text */
function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

/** @param {Person} person */
function isAlerting({ look }) {
  return look === "urgent";
}

/**
 * @param {PageStatus} status
 * @param {Person} person
 */
function actionsFor(status, person) {
  const { user, place, sign_out } = person;
  const may = (/** @type {Right} */ right) => person.is_present && status.rights.includes(right);
  const ownGroups = status.groups.filter((group) => group.members.includes(user));
  const memberships = ownGroups.flatMap(({ group, alias }) => {
    const on = person.groups.includes(group);
    return action(may("manage-users"), alias, { command: on ? "deaffiliate" : "affiliate", group, user }, on);
  });
  return [
    ...action(may("private-call"), "Call", { command: "call", user }),
    ...action(may("force-answer"), "Force", { command: "call", user, mode: "forced" }),
    ...action(status.rights.includes("private-call"), "Text", () => writeTo(person)),
    ...action(place, "Map", () => place && showOnMap(place)),
    ...action(place, "Copy", () => place && copy(place)),
    ...memberships,
    ...(sign_out ? [sign_out] : []),
  ];
}

/**
 * @param {PageStatus} status
 * @param {Person} person
 * @param {boolean} isShortList
 * @returns {Row}
 */
function personRow(status, person, isShortList) {
  const { user, facts, look } = person;
  return {
    key: `person ${user}`,
    title: joined([person.alias, person.status]),
    facts,
    look: chosen.user === user ? `${look} chosen` : look,
    actions: isShortList || chosen.user === user ? actionsFor(status, person) : [],
    choose: () => (chosen.user = chosen.user === user ? "" : user),
  };
}

/** @param {Update} update */
export function showPeople({ status, view: { people } }) {
  /** @type {[string, string][]} */
  const groups = status.groups.map(({ group, alias }) => [group, alias]);
  showOptions(byId("people-of"), [["", "All groups"], ...groups]);
  const words = folded(field("search").value).split(" ");
  const only = status.groups.find(({ group }) => group === field("people-of").value);
  const isListed = (/** @type {Person} */ person) => {
    const about = folded(`${person.alias} ${person.user} ${person.status ?? ""}`);
    const isFound = words.every((word) => about.includes(word));
    return isAlerting(person) || (isFound && (!only || only.members.includes(person.user)));
  };
  const listed = people.filter(isListed).sort((a, b) => a.alias.localeCompare(b.alias, undefined, { numeric: true }));
  // A member of several groups is listed under the smallest, which says most about them.
  const bySize = only ? [only] : [...status.groups].sort((a, b) => a.members.length - b.members.length);
  const groupOf = (/** @type {Person} */ { user }) => bySize.find(({ members }) => members.includes(user));
  const headings = listed.map((person) => (isAlerting(person) ? "Alerts" : (groupOf(person)?.alias ?? "Other groups")));
  const rows = [...new Set(["Alerts", ...groups.map(([, alias]) => alias), "Other groups"])].flatMap((heading) => {
    const under = listed.filter((_, index) => headings[index] === heading);
    const title = `${heading} (${under.length})`;
    const top = { key: `heading ${heading}`, title, facts: [], look: "heading", actions: [] };
    return under.length ? [top, ...under.map((person) => personRow(status, person, listed.length <= SHORT_LIST))] : [];
  });
  const isWhole = listed.length === people.length;
  setText(byId("people-title"), isWhole ? "People" : `People: ${listed.length} of ${people.length}`);
  showItems(byId("people"), rows);
}
