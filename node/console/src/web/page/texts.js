// Texts, the user's status, and the bursts that can be played again.

import { on } from "./connection.js";
import { action, byId, field, notify, order, showActions, showItems, showOptions } from "./dom.js";
import { age, groupAlias, joined, named } from "./words.js";

const MOST_NAMED = 3;
/** The person whom the user last chose to write to, and whether the form is still to turn to them. */
const person = { user: "", isNew: false };

/** @param {string} user */
export function writeTo(user) {
  Object.assign(person, { user, isNew: true });
  field("text").focus();
}

/**
 * @param {Status} status
 * @param {TextInfo} text
 * @returns {Item}
 */
function textItem(status, { id, user, alias, group, to, text, age_s, delivered_to: reached }) {
  const whom = group ? groupAlias(status, group) : to === status.user ? "you" : named(status, to ?? "");
  let delivery = "";
  if (reached?.length === 0) delivery = "NOT DELIVERED YET";
  else if (reached) delivery = `delivered to ${reached.length > MOST_NAMED ? `${reached.length} people` : named(status, ...reached)}`;
  return {
    key: id,
    title: text,
    detail: joined([`${reached ? "You" : alias} to ${whom}`, `${age(age_s)} ago`, delivery]),
    look: reached?.length === 0 ? "urgent" : "",
    actions: action(!group && !reached, "Reply", () => writeTo(user)),
  };
}

/**
 * @param {Status} status
 * @param {Burst} burst
 * @returns {Item}
 */
function burstItem(status, { id, alias, group, age_s, length_s, replaying }) {
  return {
    key: String(id),
    title: alias,
    detail: joined([group ? groupAlias(status, group) : "private", `${length_s.toFixed(1)} s`, `${age(age_s)} ago`]),
    look: replaying ? "active" : "",
    actions: replaying ? action(true, "Stop", { command: "stop-replay" }) : action(true, "Play", { command: "replay", id }),
  };
}

/** @param {Status} status */
export function showTexts(status) {
  /** @type {[string, string][]} */
  const addressees = status.groups.map(({ group, alias }) => [group === status.selected ? "" : `group ${group}`, alias]);
  addressees.sort(([a], [b]) => Math.sign(a.length) - Math.sign(b.length));
  if (person.user) addressees.push([`user ${person.user}`, named(status, person.user)]);
  showOptions(byId("text-to"), addressees);
  if (person.isNew) field("text-to").value = `user ${person.user}`;
  person.isNew = false;
  showItems(byId("texts"), status.texts.map((text) => textItem(status, text)).reverse());
  showItems(byId("heard"), status.heard.map((burst) => burstItem(status, burst)));
  showActions(byId("statuses"), status.statuses.flatMap((text) => {
    const isChosen = text === status.user_status;
    return action(true, text, { command: "set-status", status: isChosen ? null : text }, isChosen);
  }));
}

byId("write").onsubmit = (event) => {
  event.preventDefault();
  const [kind, name] = field("text-to").value.split(" ");
  order({ command: "text", text: field("text").value, ...(kind && { [kind]: name }) });
};
// The words stay in the form until the handset has taken them.
on("reply text", ({ error }) => error || (field("text").value = ""));
on("text", ({ alias, text }) => notify(`${alias}: ${text.length > 80 ? `${text.slice(0, 80)}…` : text}`));
