// The list of people: those with an alert first, and then by group.

import { byId, field, joined, setText, showOptions } from "./dom.js";
import { action, copy, showItems } from "./items.js";
import { chosen, showOnMap } from "./map.js";
import { isDesk } from "./tabs.js";
import { writeTo } from "./texts.js";

/** @import { Update } from "./connection.js" */
/** @import { Row } from "./items.js" */
/** @import { PageStatus, Person, Right } from "./types" */

/** In a longer list, only the chosen person has buttons. */
const SHORT_LIST = 6;
const BY_LETTER = new Intl.Collator("en", { sensitivity: "base" });
const BY_NAME = new Intl.Collator(undefined, { numeric: true });

/**
 * Whether a text has a word, however either is accented: "soren" finds "Søren", and "aero" finds "Ærø".
 * @param {string} text
 * @param {string} word
 */
function has(text, word) {
  const [letters, { length }] = [text.normalize(), word];
  for (let start = 0; start < letters.length; start++)
    for (let end = start + Math.ceil(length / 2); end <= start + length + 1; end++)
      if (!BY_LETTER.compare(letters.slice(start, end), word)) return true;
  return false;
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
    const buttons = action(may("manage-users"), alias, { command: on ? "deaffiliate" : "affiliate", group, user }, on);
    return buttons.map((button) => ({ ...button, key: `group ${group}` }));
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
    title: joined([person.alias, person.status ?? null]),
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
  const words = field("search").value.normalize().split(" ").filter(Boolean);
  const only = status.groups.find(({ group }) => group === field("people-of").value);
  const isListed = (/** @type {Person} */ person) => {
    const about = `${person.alias} ${person.user} ${person.status ?? ""}`;
    const isFound = words.every((word) => has(about, word)) && (!only || person.groups.includes(only.group));
    return isAlerting(person) || isFound || person.user === chosen.user;
  };
  const listed = people.filter(isListed).sort((a, b) => BY_NAME.compare(a.alias, b.alias));
  // Someone who listens to several groups is listed under the smallest, which says most about them.
  const bySize = only ? [only] : [...status.groups].sort((a, b) => a.members.length - b.members.length);
  const groupOf = (/** @type {Person} */ person) => bySize.find(({ group }) => person.groups.includes(group))?.group;
  const places = listed.map((person) => (isAlerting(person) ? " alerts" : (groupOf(person) ?? " others")));
  const rows = [[" alerts", "Alerts"], ...groups, [" others", "In none of these groups"]].flatMap(([place, name]) => {
    const under = listed.filter((_, index) => places[index] === place);
    const top = {
      key: `heading ${place}`,
      title: `${name} (${under.length})`,
      facts: [],
      look: "heading",
      actions: [],
    };
    return under.length
      ? [top, ...under.map((person) => personRow(status, person, isDesk() && listed.length <= SHORT_LIST))]
      : [];
  });
  const isWhole = listed.length === people.length;
  setText(byId("people-title"), isWhole ? "People" : `People: ${listed.length} of ${people.length}`);
  showItems(byId("people"), rows);
  if (chosen.isNew) byId("people").querySelector(".chosen")?.scrollIntoView({ block: "nearest" });
  chosen.isNew = false;
}

field("search").oninput = () => (chosen.user = "");
