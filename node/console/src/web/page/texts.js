// Texts, the user's status, and the bursts that can be played again.

import { onReply } from "./connection.js";
import { byId, field, order, showOptions } from "./dom.js";
import { action, onDeed, showActions, showItems } from "./items.js";

/** @import { Update } from "./connection.js" */

/** The person whom the user last chose to write to, and whether the form is still to turn to them. */
const person = { user: "", alias: "", isNew: false };

/** @param {{user: string, alias: string}} addressee */
export function writeTo({ user, alias }) {
  Object.assign(person, { user, alias, isNew: true });
  field("text").focus();
}

/** @param {Update} update */
export function showTexts({ status, view }) {
  /** @type {[string, string][]} */
  const addressees = status.groups.map(({ group, alias }) => [
    group === status.selected ? "" : `group ${group}`,
    alias,
  ]);
  addressees.sort(([a], [b]) => Math.sign(a.length) - Math.sign(b.length));
  if (person.user) addressees.push([`user ${person.user}`, person.alias]);
  showOptions(byId("text-to"), addressees);
  if (person.isNew) field("text-to").value = `user ${person.user}`;
  person.isNew = false;
  showItems(byId("texts"), view.texts);
  showItems(byId("heard"), view.heard);
  const statuses = status.statuses.flatMap((text) => {
    const isChosen = text === status.user_status;
    return action(true, text, { command: "set-status", status: isChosen ? null : text }, isChosen);
  });
  showActions(byId("statuses"), statuses);
}

byId("write").onsubmit = (event) => {
  event.preventDefault();
  const [kind, name] = field("text-to").value.split(" ");
  order({ command: "text", text: field("text").value, ...(kind && { [kind]: name }) });
};
// The words stay in the form until the handset has taken them.
onReply(({ reply, error }) => reply === "text" && !error && (field("text").value = ""));
onDeed("write-to", ({ what }) => writeTo(what));
onDeed("replay", ({ what }) => order({ command: "replay", id: what }));
onDeed("stop-replay", () => order({ command: "stop-replay" }));
