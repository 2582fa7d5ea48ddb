// The web console: lays out each view that comes. The handset has put it into words already.

import { connect, on, onReply } from "./connection.js";
import { byId, field, joined, notify, order, setText, showOptions } from "./dom.js";
import { hasUnsentAlert } from "./emergency.js";
import { showHeadset } from "./headset.js";
import { action, onDeed, showItems } from "./items.js";
import { showMap } from "./map.js";
import { notices, onNotices, setNotice } from "./notices.js";
import { showPeople } from "./people.js";
import { showPosition } from "./position.js";
import { dropOutdatedQuestion } from "./question.js";
import { showSettings } from "./settings.js";
import { steadily } from "./steady.js";
import { isDesk, isOpen, openFirstTab } from "./tabs.js";
import { showFloor } from "./talk.js";
import { showTexts } from "./texts.js";

/** @import { Update } from "./connection.js" */
/** @import { Row } from "./items.js" */
/** @import { Item } from "./types" */

/** These refusals are shown elsewhere, or mean nothing to the user. */
const QUIET_REPLIES = ["press", "release", "sound", "headset", "alert", "mark-read"];
/** On a phone, a banner has this many buttons until the user asks for more. */
const FIRST_BUTTONS = 2;
/** A browser forgets an accepted certificate after some days, and only a reload lets it ask again. */
const RELOAD_AFTER_MS = 10000;

/**
 * It is null while the connection is lost, so that nothing makes the page look alive again.
 * @type {Update?}
 */
let latest = null;
/** @type {Item[]} */
let banners = [];
let [unfolded, reloadTimer] = ["", 0];

/**
 * @param {Item} banner
 * @returns {Row}
 */
function folded(banner) {
  const { key, actions } = banner;
  if (isDesk() || actions.length <= FIRST_BUTTONS + 1) return banner;
  const isUnfolded = unfolded === key;
  const more = action(true, isUnfolded ? "Less" : "More", () => (unfolded = isUnfolded ? "" : key));
  const rest = isUnfolded ? actions.slice(FIRST_BUTTONS) : [];
  return { ...banner, actions: [...actions.slice(0, FIRST_BUTTONS), ...more, ...rest] };
}

/** An alert that could not be sent comes first of all, and the page's other troubles follow the alerts. */
function showBanners() {
  const isAlarm = (/** @type {Row} */ { look }) => look === "alarm" || look === "flashing";
  const rank = (/** @type {Row} */ row) => (/^page \w+ alert/.test(row.key) ? 0 : isAlarm(row) ? 1 : 2);
  showItems(
    byId("banners"),
    [...notices(), ...banners.map(folded)].sort((a, b) => rank(a) - rank(b)),
  );
}

/** @param {Update} update */
function show(update) {
  const { status, view } = (latest = update);
  banners = view.banners;
  document.body.classList.remove("stale");
  byId("plot").style.visibility = "";
  setText(byId("who"), joined(view.who));
  setText(byId("alert-count"), joined(view.tally));
  setText(byId("path"), joined(view.reach));
  document.title = status.alerts.length || status.emergency ? "ALERT · talkaround" : "talkaround";
  showOptions(byId("profile"), view.profiles);
  byId("sign-in").hidden = status.user !== null;
  showItems(byId("groups"), view.groups);
  showItems(byId("heard"), view.heard);
  setText(byId("unheard"), String(view.heard.filter(({ look }) => look === "attention").length || ""));
  for (const showPart of [showHeadset, showFloor, showPosition, showTexts, showPeople, showMap, showSettings])
    showPart(update);
  showBanners();
  dropOutdatedQuestion();
}

/** A link that no longer works must say why, and must not go on showing what it last did. */
async function checkLink() {
  const reply = await fetch("./", { method: "HEAD", signal: AbortSignal.timeout(2000) }).catch(() => undefined);
  if (reply?.status !== 403) return;
  if (!hasUnsentAlert()) return location.reload();
  banners = [];
  for (const id of ["texts", "heard", "people", "conversation", "text-to"]) byId(id).replaceChildren();
  field("text").value = "";
  byId("plot").style.visibility = "hidden";
  setNotice(
    "locked alert",
    "THIS PHONE CANNOT SEND IT",
    "Someone else is signed in on the handset. Use its own button.",
  );
}

on("view", (update) => steadily(() => show(update)));
onNotices(() => steadily(showBanners));
on("notice", ({ text }) => notify(text));
onReply(({ reply, error }) => error && !QUIET_REPLIES.includes(reply) && notify(error));
on("alert", () => steadily(() => byId("banners").scrollTo(0, 0)));
on("selected", () => isOpen("group-list") && openFirstTab());
on("token", ({ token }) => history.replaceState(null, "", `../${token}/`));
on("new-user", () => {
  notify("");
  field("search").value = "";
  openFirstTab();
});
on("connected", () => {
  clearTimeout(reloadTimer);
  reloadTimer = 0;
  ["connection", "locked alert"].forEach((key) => setNotice(key, false));
});
on("disconnected", () => {
  latest = null;
  document.body.classList.add("stale");
  setText(byId("path"), "Reconnecting…");
  dropOutdatedQuestion();
  checkLink();
  // A reload out of reach would leave the user without the emergency button, so none is a tap away.
  const advice = "Check that the handset is on and beside you. Only if it is, reload this page.";
  reloadTimer ||= setTimeout(() => setNotice("connection", "Not connected", advice), RELOAD_AFTER_MS);
});
// What a click has changed in the page is shown at once, and not with the next view.
for (const name of ["click", "input"])
  addEventListener(name, () => setTimeout(() => steadily(() => (latest ? show(latest) : showBanners()))), true);
onDeed("replay", ({ what }) => order({ command: "replay", id: what }));
onDeed("stop-replay", () => order({ command: "stop-replay" }));
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  order({ command: "sign-in", user: field("profile").value, pin: field("pin").value || null });
  field("pin").value = "";
};
connect();
