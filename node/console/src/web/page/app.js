// The web console: lays out each view that comes. The handset has put it into words already.

import { connect, on, onReply } from "./connection.js";
import { byId, field, joined, notify, order, setText, showOptions } from "./dom.js";
import { showHeadset } from "./headset.js";
import { showItems } from "./items.js";
import { showMap } from "./map.js";
import { showPeople } from "./people.js";
import { showSettings } from "./settings.js";
import { showFloor } from "./talk.js";
import { showTexts } from "./texts.js";

/** @import { Update } from "./connection.js" */

/** These refusals are shown elsewhere, or mean nothing to the user. */
const QUIET_REPLIES = ["press", "release", "sound", "headset"];

/**
 * It is null while the connection is lost, so that nothing makes the page look alive again.
 * @type {Update?}
 */
let latest = null;

/** @param {Update} update */
function show(update) {
  latest = update;
  const { status, view } = update;
  setText(byId("who"), joined(view.who));
  setText(byId("alert-count"), joined(view.tally));
  setText(byId("path"), joined(view.reach));
  document.title = status.alerts.length || status.emergency ? "ALERT · talkaround" : "talkaround";
  showItems(byId("banners"), view.banners);
  showOptions(byId("profile"), view.profiles);
  byId("sign-in").hidden = status.user !== null;
  showItems(byId("groups"), view.groups);
  for (const showPart of [showFloor, showHeadset, showTexts, showPeople, showMap, showSettings]) showPart(update);
}

on("view", show);
on("notice", ({ text }) => notify(text));
onReply(({ reply, error }) => error && !QUIET_REPLIES.includes(reply) && notify(error));
on("alert", () => byId("banners").scrollTo(0, 0));
on("disconnected", () => {
  latest = null;
  setText(byId("path"), "Reconnecting…");
});
// What a click has changed in the page is shown at once, and not with the next view.
for (const name of ["click", "input"]) addEventListener(name, () => setTimeout(() => latest && show(latest)), true);
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  order({ command: "sign-in", user: field("profile").value, pin: field("pin").value || null });
  field("pin").value = "";
};
connect();
