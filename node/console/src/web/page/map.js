// The map: a mark for each person, and their tracks.

import { addBaseMap } from "./basemap.js";
import { on } from "./connection.js";
import { action, byId, setText, showActions } from "./dom.js";
import { drawLabels, shape } from "./labels.js";
import { age, coordinates, copyAction, prefersGrid, switchCoordinates } from "./words.js";

const OLD_S = 300;
const TRACKS_EVERY_MS = 10000;
const TRACKS_WITHIN_MS = 60000;
/** Long tracks are fetched less often, so that they take no more of a phone's link than this. */
const TRACK_OCTETS_A_MS = 10;
const CLOSE_ZOOM = 17;
/** @type {Record<string, string>} */
const COLOURS = { person: "#0b5cad", own: "#16202c", talking: "#14753a", alerting: "#c1121f" };

/** @typedef {{user: string, place: Place, text: string, look: string}} Mark */

const map = L.map(byId("plot"), { attributionControl: false, zoomAnimation: false, zoomSnap: 0.5, maxZoom: 20 }).setView([20, 0], 1);
const labels = byId("plot").appendChild(shape("svg", { class: "labels" }));
const tracks = L.layerGroup().addTo(map);
/** @type {Map<string, L.CircleMarker>} */
const markers = new Map();
/** @type {Mark[]} */
let marks = [];
/** The map keeps everyone in view until the user moves it. */
let [follows, showsTracks] = [true, true];
/** The tracks are not fetched again before this time, unless the user asks for them. */
let tracksDue = 0;
/** The person whose row is open in the list. */
export const chosen = { user: "" };

/** @param {Place} place */
export function showOnMap({ lat, lon }) {
  follows = false;
  map.setView([lat, lon], Math.max(map.getZoom(), CLOSE_ZOOM), { animate: false });
  byId("plot").scrollIntoView({ block: "nearest" });
}

/**
 * @param {Status} status
 * @returns {Mark[]}
 */
function marksOf(status) {
  /** @type {Map<string, Mark>} */
  const all = new Map();
  for (const { user, alias, location } of status.peers) {
    const talks = status.groups.some((group) => group.talkers.includes(user));
    if (location) all.set(user, { user, place: location, text: talks ? `${alias} ▶` : alias, look: talks ? "talking" : "person" });
  }
  if (status.location) all.set("", { user: "", place: status.location, text: "You", look: "own" });
  // An alert that was passed on has a position even if its sender has never been heard.
  for (const alert of status.alerts) {
    const user = alert.handset_of ?? alert.user;
    const place = alert.location ?? all.get(user)?.place;
    all.delete(user);
    if (place) all.set(user, { user, place, text: `${alert.alias}: ALERT`, look: "alerting" });
  }
  return [...all.values()];
}

function placeLabels() {
  const label = (/** @type {Mark} */ { user, place, text, look }) => ({
    ...map.latLngToContainerPoint([place.lat, place.lon]),
    text: place.age_s >= OLD_S ? `${text} (${age(place.age_s)} ago)` : text,
    look: place.age_s >= OLD_S && look !== "alerting" ? "old" : look,
    isImportant: look !== "person" || user === chosen.user,
  });
  const size = map.getSize();
  drawLabels(labels, marks.map(label).reverse(), size, [[0, 0, 48, 80], [0, size.y - 26, 110, size.y]]);
}

function keepEveryoneInView() {
  if (!follows || !marks.length) return;
  const bounds = L.latLngBounds(marks.map(({ place }) => [place.lat, place.lon]));
  const fitting = Math.min(map.getBoundsZoom(bounds, false, L.point(90, 60)), CLOSE_ZOOM);
  if (!map.getBounds().pad(-0.03).contains(bounds) || map.getZoom() < fitting - 1) map.setView(bounds.getCenter(), fitting, { animate: false });
}

/** @param {Mark} mark */
function showMark({ user, place, look }) {
  const marker = markers.get(user) ?? L.circleMarker([place.lat, place.lon]).addTo(map).on("click", () => choose(user));
  const isOld = place.age_s >= OLD_S;
  markers.set(user, marker);
  marker.setLatLng([place.lat, place.lon]).setRadius(look === "alerting" ? 8 : 5);
  marker.setStyle({ color: isOld ? COLOURS[look] : "#fff", weight: 1.5, fillColor: COLOURS[look], fillOpacity: isOld ? 0.1 : 1 });
  if (look === "alerting" && marker.getElement()?.nextSibling) marker.bringToFront();
}

/** @param {string} user */
function choose(user) {
  chosen.user = user;
  byId("people").querySelector(`[data-key="person ${CSS.escape(user)}"]`)?.scrollIntoView({ block: "nearest" });
}

/** @param {Track[]} all */
function drawTracks(all) {
  tracks.clearLayers();
  for (const { points } of showsTracks ? all : []) {
    const style = { color: COLOURS.person, weight: 2, opacity: 0.4, interactive: false, className: "track" };
    L.polyline(points.map(([lat, lon]) => [lat, lon]), style).addTo(tracks).bringToBack();
  }
}

async function fetchTracks() {
  if (!showsTracks || document.hidden || performance.now() < tracksDue) return;
  tracksDue = Infinity;
  let octets = 0;
  try {
    const text = await (await fetch("tracks.json", { signal: AbortSignal.timeout(TRACKS_WITHIN_MS) })).text();
    octets = text.length;
    drawTracks(JSON.parse(text).tracks);
  } catch {
    // The old tracks stay, and the page says elsewhere that the handset is out of reach.
  }
  tracksDue = performance.now() + octets / TRACK_OCTETS_A_MS;
}

/** @param {Status} status */
export function showMap(status) {
  marks = marksOf(status);
  const users = new Set(marks.map(({ user }) => user));
  for (const [user, marker] of markers) if (!users.has(user) && markers.delete(user)) marker.remove();
  marks.forEach(showMark);
  keepEveryoneInView();
  placeLabels();
  const switchTracks = () => {
    showsTracks = !showsTracks;
    tracksDue = 0;
    drawTracks([]);
    fetchTracks();
  };
  showActions(byId("map-actions"), [
    ...action(true, "Show all", () => (follows = true), follows),
    ...action(true, "Tracks", switchTracks, showsTracks),
    ...action(true, "MGRS", switchCoordinates, prefersGrid()),
    ...copyAction(status).map((copy) => ({ ...copy, label: "Copy my position" })),
  ]);
  setText(byId("own-place"), status.location ? `You: ${coordinates(status)}` : marks.length ? "" : "No positions are known");
}

L.control.scale({ imperial: false }).addTo(map);
map.on("move zoom resize", placeLabels);
map.on("dragstart", () => (follows = false));
for (const name of ["wheel", "dblclick", "keydown", "touchmove"]) byId("plot").addEventListener(name, () => (follows = false), { passive: true });
byId("plot").querySelector(".leaflet-control-zoom")?.addEventListener("click", () => (follows = false), true);
new ResizeObserver(() => map.invalidateSize({ animate: false })).observe(byId("plot"));
addBaseMap(map).then((bounds) => bounds && !marks.length && map.fitBounds(bounds));
setInterval(fetchTracks, TRACKS_EVERY_MS);
on("ready", fetchTracks);
