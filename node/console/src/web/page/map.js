// The map: a mark for each person, and their tracks.

import { addBaseMap } from "./basemap.js";
import { on, send } from "./connection.js";
import { byId, setText } from "./dom.js";
import { action, copy, onDeed, showActions } from "./items.js";
import { drawLabels, shape } from "./labels.js";

/** @import { Update } from "./connection.js" */
/** @import { Mark, MarkLook, Place, Track } from "./types" */

const TRACKS_EVERY_MS = 10000;
const TRACKS_WITHIN_MS = 60000;
/** Long tracks are fetched less often, so that they take no more of a phone's link than this. */
const TRACK_OCTETS_A_MS = 10;
const CLOSE_ZOOM = 17;
/** @type {Record<MarkLook, string>} */
const COLOURS = { person: "#0b5cad", own: "#16202c", talking: "#14753a", alerting: "#c1121f" };

const map = L.map(byId("plot"), {
  attributionControl: false,
  zoomAnimation: false,
  zoomSnap: 0.5,
  maxZoom: 20,
}).setView([20, 0], 1);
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

function prefersGrid() {
  return localStorage.getItem("coordinates") === "mgrs";
}

/** The handset writes the coordinates, so each connection must be told how. */
function sendChoices() {
  send({ coordinates: prefersGrid() ? "mgrs" : "degrees" });
}

function switchCoordinates() {
  localStorage.setItem("coordinates", prefersGrid() ? "degrees" : "mgrs");
  sendChoices();
}

function placeLabels() {
  const label = (/** @type {Mark} */ { user, at, label: text, look, is_old }) => ({
    ...map.latLngToContainerPoint(at),
    text,
    look: is_old && look !== "alerting" ? "old" : look,
    isImportant: look !== "person" || user === chosen.user,
  });
  const size = map.getSize();
  drawLabels(labels, marks.map(label).reverse(), size, [
    [0, 0, 48, 80],
    [0, size.y - 26, 110, size.y],
  ]);
}

function keepEveryoneInView() {
  if (!follows || !marks.length) return;
  const bounds = L.latLngBounds(marks.map(({ at }) => at));
  const fitting = Math.min(map.getBoundsZoom(bounds, false, L.point(90, 60)), CLOSE_ZOOM);
  if (!map.getBounds().pad(-0.03).contains(bounds) || map.getZoom() < fitting - 1)
    map.setView(bounds.getCenter(), fitting, { animate: false });
}

/** @param {Mark} mark */
function showMark({ user, at, look, is_old: isOld }) {
  const marker =
    markers.get(user) ??
    L.circleMarker(at)
      .addTo(map)
      .on("click", () => choose(user));
  markers.set(user, marker);
  marker.setLatLng(at).setRadius(look === "alerting" ? 8 : 5);
  marker.setStyle({
    color: isOld ? COLOURS[look] : "#fff",
    weight: 1.5,
    fillColor: COLOURS[look],
    fillOpacity: isOld ? 0.1 : 1,
  });
  if (look === "alerting" && marker.getElement()?.nextSibling) marker.bringToFront();
}

/** @param {string} user */
function choose(user) {
  chosen.user = user;
  byId("people")
    .querySelector(`[data-key="person ${CSS.escape(user)}"]`)
    ?.scrollIntoView({ block: "nearest" });
}

/** @param {Track[]} all */
function drawTracks(all) {
  tracks.clearLayers();
  for (const { points, breaks } of showsTracks ? all : []) {
    const stretches = [0, ...breaks].map((start, index) => points.slice(start, breaks[index]));
    const style = { color: COLOURS.person, weight: 2, opacity: 0.4, interactive: false, className: "track" };
    L.polyline(
      stretches.map((stretch) => stretch.map(([lat, lon]) => L.latLng(lat, lon))),
      style,
    )
      .addTo(tracks)
      .bringToBack();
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

/** @param {Update} update */
export function showMap({ view }) {
  const place = view.own_place;
  marks = view.marks;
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
    ...action(place, "Copy my position", () => place && copy(place)),
  ]);
  setText(byId("own-place"), place ? `You: ${place.coordinates}` : marks.length ? "" : "No positions are known");
}

L.control.scale({ imperial: false }).addTo(map);
map.on("move zoom resize", placeLabels);
map.on("dragstart", () => (follows = false));
for (const name of ["wheel", "dblclick", "keydown", "touchmove"])
  byId("plot").addEventListener(name, () => (follows = false), { passive: true });
byId("plot")
  .querySelector(".leaflet-control-zoom")
  ?.addEventListener("click", () => (follows = false), true);
new ResizeObserver(() => map.invalidateSize({ animate: false })).observe(byId("plot"));
addBaseMap(map).then((bounds) => bounds && !marks.length && map.fitBounds(bounds));
setInterval(fetchTracks, TRACKS_EVERY_MS);
on("ready", fetchTracks);
on("connected", sendChoices);
// Another tab shares the choice, and may change it.
addEventListener("storage", sendChoices);
onDeed("show-on-map", ({ what }) => showOnMap(what));
