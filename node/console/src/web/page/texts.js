// Texts, by conversation. A draft keeps its addressee, whatever else changes.

import { on, onReply, send } from "./connection.js";
import { byId, field, notify, order, setText, showOptions } from "./dom.js";
import { action, onDeed, showItems } from "./items.js";
import { isDesk, isOpen, onLeaving, openTab } from "./tabs.js";

/** @import { Update } from "./connection.js" */
/** @import { Item } from "./types" */

const MOST_CHARACTERS = 500;
/** A conversation is fetched again this often for its ages and receipts, and at once for a new text. */
const FETCH_EVERY_MS = 15000;
const IDS_IN_A_LINE = 200;

/** An addressee is `group=NAME` or `user=NAME`. Until one is chosen, it is the selected group. */
let [addressee, isChosen, isSending] = ["", false, false];
/** @type {Map<string, string>} The names of the addressees that the user has chosen. */
const names = new Map();
/** @type {Map<string, string>} The drafts that were put aside for a text to someone else. */
const drafts = new Map();
/** The whole of the conversation that is shown, and what it was fetched for. */
let history = { of: "", about: "", due: 0, items: /** @type {Item[]} */ ([]) };
/** @type {Item[]} */
let shown = [];
/** @type {Set<string | undefined>} The texts that have been in view since the user turned to them. */
const seen = new Set();

/** @param {string} to */
function address(to) {
  const input = field("text");
  drafts.set(addressee, input.value);
  input.value = drafts.get(to) ?? "";
  drafts.delete(to);
  [addressee, isChosen] = [to, true];
}

/** @param {{user: string, alias: string}} person */
export function writeTo({ user, alias }) {
  names.set(`user=${user}`, alias);
  address(`user=${user}`);
  openTab("writing");
  field("text").focus();
}

/** @param {Item[]} items */
function markRead(items) {
  const ids = items.filter(({ look }) => look === "unread").map(({ key }) => key);
  while (ids.length) send({ command: "mark-read", ids: ids.splice(0, IDS_IN_A_LINE) });
}

/** A text may pass through a view that nobody looks at, so only the user's own moves count. */
function noteSeen() {
  if (document.hidden || isDesk() || !isOpen("writing")) return;
  const frame = byId("texts").getBoundingClientRect();
  for (const row of /** @type {HTMLElement[]} */ ([...byId("texts").children])) {
    const { top, bottom } = row.getBoundingClientRect();
    if (bottom > frame.top && bottom <= frame.bottom + 1 && top < bottom) seen.add(row.dataset.key);
  }
}

/** On a phone, a text has been read once the user has had its end in view, and has turned away. */
function markSeenRead() {
  if (!isDesk()) markRead(shown.filter(({ key }) => seen.has(key)));
  seen.clear();
}

/**
 * @param {string} of
 * @param {string} about Changes whenever the conversation does.
 */
async function fetchHistory(of, about) {
  if (history.of === of && history.about === about && performance.now() < history.due) return;
  const wanted = (history = { of, about, due: Infinity, items: history.of === of ? history.items : [] });
  try {
    wanted.items = await (await fetch(`texts.json?${of}`, { signal: AbortSignal.timeout(FETCH_EVERY_MS) })).json();
  } catch {
    // What was fetched before stays, and the page says elsewhere that the handset is out of reach.
  }
  wanted.due = performance.now() + FETCH_EVERY_MS;
}

/** @param {Update} update */
function showForm({ status }) {
  const selected = status.selected ? `group=${status.selected}` : "";
  if (!isChosen && !field("text").value) addressee = selected;
  const groups = new Map(status.groups.map(({ group, alias }) => [`group=${group}`, alias]));
  names.set(addressee, groups.get(addressee) ?? names.get(addressee) ?? "Nobody");
  const others = [addressee, ...[...drafts].filter(([, words]) => words).map(([to]) => to)];
  const all = new Map([...groups, ...others.map((to) => /** @type {const} */ ([to, names.get(to) ?? ""]))]);
  showOptions(
    byId("text-to"),
    [...all].map(([to, name]) => [to, `To ${name}${drafts.get(to) ? " (draft)" : ""}`]),
  );
  if (field("text-to").value !== addressee) field("text-to").value = addressee;
  const over = [...field("text").value.trim()].length - MOST_CHARACTERS;
  setText(byId("text-note"), over > 0 ? `Too long by ${over} characters. A text has at most ${MOST_CHARACTERS}.` : "");
}

/** @param {Update} update */
export function showTexts(update) {
  const { view } = update;
  const conversations = view.conversations.map(([about, name]) => {
    const key = "group" in about ? `group=${about.group}` : `user=${"user" in about ? about.user : ""}`;
    names.set(key, name);
    return { key, name, ...about };
  });
  // The list is in a fixed order, since it may be open under a finger when a text comes.
  conversations.sort((a, b) => a.name.localeCompare(b.name));
  const unread = conversations.reduce((sum, { unread }) => sum + unread, 0);
  setText(byId("unread"), unread ? String(unread) : "");
  const label = (/** @type {typeof conversations[0]} */ { key, name, unread }) =>
    /** @type {[string, string]} */ ([key, unread ? `${name} (${unread} new)` : name]);
  showOptions(byId("conversation"), [["", "The newest of all conversations"], ...conversations.map(label)]);
  showForm(update);
  const open = conversations.find(({ key }) => key === field("conversation").value);
  if (open && isOpen("writing")) fetchHistory(open.key, `${open.texts} ${open.unread}`);
  const newer = new Map(view.texts.map((item) => [item.key, item]));
  const older = history.of === open?.key ? history.items : [];
  shown = open ? older.map((item) => newer.get(item.key) ?? item) : view.texts;
  const rows = shown.map((item) => ({ ...item, choose: item.look === "unread" ? () => markRead([item]) : undefined }));
  const all = shown.filter(({ look }) => look === "unread");
  const top = {
    key: "unread",
    title: "",
    facts: [],
    look: "heading",
    actions: action(true, "Mark all read", () => markRead(all)),
  };
  showItems(byId("texts"), isDesk() && all.length > 1 ? [top, ...rows] : rows);
}

byId("write").onsubmit = (event) => {
  event.preventDefault();
  const text = field("text").value.trim();
  const [kind, name] = addressee.split("=");
  if (isSending || !text || [...text].length > MOST_CHARACTERS) return;
  if (!name) return notify("Choose whom the text is for.");
  isSending = order({ command: "text", text, [kind]: name });
  // The words stay in the form, and as they are, until the handset has taken them.
  field("text").readOnly = isSending;
  sent = { to: addressee, text };
  markSeenRead();
};
let sent = { to: "", text: "" };

function endSending() {
  isSending = field("text").readOnly = false;
}

onReply(({ reply, error }) => {
  if (reply !== "text" || !isSending) return;
  endSending();
  if (error) return;
  drafts.delete(sent.to);
  if (addressee === sent.to) field("text").value = "";
});
on("disconnected", () => {
  if (isSending) notify("Your text may not have gone. Look for it in the list before you send it again.");
  endSending();
});
// Whoever picks another addressee for a draft means the draft to go there.
field("text-to").oninput = () => {
  const to = field("text-to").value;
  if (drafts.get(to)) address(to);
  else [addressee, isChosen] = [to, true];
};
field("conversation").oninput = () => {
  markSeenRead();
  if (field("conversation").value) address(field("conversation").value);
  else isChosen = false;
};
// A group that the user has turned to is where the next text goes, unless they have begun one.
on("selected", () => (isChosen &&= !addressee.startsWith("group=") || Boolean(field("conversation").value)));
on("new-user", () => {
  field("text").value = field("conversation").value = addressee = "";
  history = { of: "", about: "", due: 0, items: [] };
  [isChosen, shown] = [false, []];
  [drafts, names].forEach((all) => all.clear());
});
onLeaving((left) => left === "writing" && markSeenRead());
for (const name of ["pointerdown", "touchmove", "wheel", "keydown"]) addEventListener(name, noteSeen, true);
onDeed("write-to", ({ what }) => writeTo(what));
