// The map: a mark for each person, and their tracks.

import { addBaseMap } from "./basemap.js";
import { on, send } from "./connection.js";
import { byId, setText } from "./dom.js";
import { action, copy, onDeed, showActions } from "./items.js";
import { drawLabels, shape } from "./labels.js";
import { openTab } from "./tabs.js";

/** @import { Update } from "./connection.js" */
/** @import { Mark, MarkLook, Place, Track } from "./types" */

const TRACKS_EVERY_MS = 10000;
const TRACKS_WITHIN_MS = 60000;
/** Long tracks are fetched less often, so that they take no more of a phone's link than this. */
const TRACK_OCTETS_A_MS = 10;
const CLOSE_ZOOM = 17;
const TAP_PX = 24;
/** @type {Record<MarkLook, string>} */
const COLOURS = { person: "#0b5cad", own: "#16202c", talking: "#14753a", alerting: "#c1121f" };

const map = L.map(byId("plot"), {
  attributionControl: false,
  zoomAnimation: false,
  zoomSnap: 0.5,
  minZoom: 0,
  maxZoom: 20,
}).setView([20, 0], 1);
const labels = byId("plot").appendChild(shape("svg", { class: "labels" }));
const tracks = L.layerGroup().addTo(map);
/** @type {Map<string, {dot: L.CircleMarker, ring: L.Circle}>} */
const markers = new Map();
/** @type {Mark[]} */
let marks = [];
/** The map keeps everyone in view until the user moves it. */
let [follows, showsTracks] = [true, true];
/** The tracks are not fetched again before this time, unless the user asks for them. */
let tracksDue = 0;
let fetching = new AbortController();
/** The person whose row is open in the list. */
export const chosen = { user: "", isNew: false };
/** Every longitude is drawn in the copy of the world that is nearest to this one, so the date line is no edge. */
let meridian = 0;
/** @type {Track[]} */
let fetched = [];
/** @type {Awaited<ReturnType<typeof addBaseMap>>} */
let base;
let baseTrouble = "";

/** @param {[number, number, ...number[]]} position */
function near([lat, lon]) {
  return L.latLng(lat, lon + 360 * Math.round((meridian - lon) / 360));
}

/** Moves the meridian to the middle of the marks, once they are far from it. */
function followMeridian() {
  const radians = marks.map(({ at }) => (at[1] * Math.PI) / 180);
  const [east, north] = [Math.sin, Math.cos].map((part) => radians.reduce((sum, angle) => sum + part(angle), 0));
  const middle = (Math.atan2(east, north) * 180) / Math.PI;
  if (!marks.length || Math.abs(near([0, middle]).lng - meridian) < 30) return;
  meridian = middle;
  drawTracks();
}

/** @param {Place} place */
export function showOnMap({ lat, lon }) {
  follows = false;
  openTab("places");
  map.invalidateSize({ animate: false });
  const rough = marks.find(({ at }) => at[0] === lat && at[1] === lon)?.accuracy_m;
  const zoom = rough ? map.getBoundsZoom(near([lat, lon]).toBounds(3 * rough)) : Infinity;
  map.setView(near([lat, lon]), Math.min(zoom, Math.max(map.getZoom(), CLOSE_ZOOM)), { animate: false });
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
    ...map.latLngToContainerPoint(near(at)),
    text,
    look: is_old && look !== "alerting" ? "old" : look,
    isImportant: look !== "person" || user === chosen.user,
  });
  const size = map.getSize();
  drawLabels(labels, marks.map(label).reverse(), size, [
    [0, 0, 64, 112],
    [0, size.y - 26, 110, size.y],
  ]);
}

function keepEveryoneInView() {
  const size = map.getSize();
  if (!follows || !marks.length || !size.y) return;
  const bounds = marks
    .map(({ at, accuracy_m }) => near(at).toBounds(2 * (accuracy_m ?? 0)))
    .reduce((all, one) => all.extend(one));
  const margin = L.point(Math.min(140, size.x / 3), Math.min(60, size.y / 4));
  const fitting = Math.min(map.getBoundsZoom(bounds, false, margin), CLOSE_ZOOM);
  const corners = [bounds.getNorthWest(), bounds.getSouthEast()].map((corner) => map.project(corner));
  if (!map.getBounds().pad(-0.03).contains(bounds) || map.getZoom() < fitting - 1)
    map.setView(map.unproject(corners[0].add(corners[1]).divideBy(2)), fitting, { animate: false });
}

/**
 * @param {string} key
 * @param {Mark} mark
 */
function showMark(key, { at, accuracy_m, look, is_old: isOld }) {
  const { dot, ring } = markers.get(key) ?? {
    dot: L.circleMarker(near(at)).addTo(map),
    ring: L.circle(near(at), {
      radius: 0,
      interactive: false,
      className: "accuracy",
      weight: 1,
      dashArray: "4 4",
      fillOpacity: 0.07,
    }),
  };
  markers.set(key, { dot, ring });
  dot.setLatLng(near(at)).setRadius(look === "alerting" ? 8 : 5);
  dot.setStyle({
    color: isOld ? COLOURS[look] : "#fff",
    weight: 1.5,
    fillColor: COLOURS[look],
    fillOpacity: isOld ? 0.1 : 1,
  });
  if (look === "alerting" && dot.getElement()?.nextSibling) dot.bringToFront();
  if (accuracy_m) ring.setLatLng(near(at)).setRadius(accuracy_m).setStyle({ color: COLOURS[look] }).addTo(map);
  else ring.remove();
}

/**
 * A mark is smaller than a finger, so a tap goes to the nearest one.
 * @param {L.LeafletMouseEvent} event
 */
function chooseNearest({ containerPoint }) {
  const pixels = (/** @type {Mark} */ { at }) => map.latLngToContainerPoint(near(at)).distanceTo(containerPoint);
  const [nearest] = marks
    .filter((mark) => mark.user && pixels(mark) <= TAP_PX)
    .reverse()
    .sort((a, b) => pixels(a) - pixels(b));
  if (!nearest) return;
  Object.assign(chosen, { user: nearest.user, isNew: true });
  openTab("lists");
}

function drawTracks() {
  tracks.clearLayers();
  const style = { color: COLOURS.person, weight: 2, opacity: 0.4, interactive: false, className: "track" };
  for (const { points, breaks } of showsTracks ? fetched : []) {
    const stretches = [0, ...breaks].map((start, index) => points.slice(start, breaks[index]).map(near));
    L.polyline(stretches, style).addTo(tracks).bringToBack();
  }
}

/** Drops the tracks, which may be those that another user could see. */
function renewTracks() {
  [fetched, tracksDue] = [[], 0];
  fetching.abort();
  drawTracks();
  fetchTracks();
}

/** Says why the map has no background, if it was given one. */
function baseNote() {
  if (baseTrouble) return `Part of the map cannot be drawn: ${baseTrouble}`;
  const view = map.getBounds();
  const isCovered = (/** @type {number} */ turn) =>
    base?.bounds?.intersects([
      [view.getSouth(), view.getWest() + turn],
      [view.getNorth(), view.getEast() + turn],
    ]);
  if (base?.bounds && ![-360, 0, 360].some(isCovered)) return "The map file does not cover this place.";
  if (base && map.getZoom() < base.widestZoom) return "Zoom in to see the background.";
  return marks.length ? "" : "No positions are known.";
}

async function fetchTracks() {
  if (!showsTracks || document.hidden || !map.getSize().y || performance.now() < tracksDue) return;
  tracksDue = Infinity;
  const own = (fetching = new AbortController());
  const timer = setTimeout(() => own.abort(), TRACKS_WITHIN_MS);
  let octets = 0;
  try {
    const text = await (await fetch("tracks.json", { signal: own.signal })).text();
    [octets, fetched] = [text.length, JSON.parse(text).tracks];
    drawTracks();
  } catch {
    // The old tracks stay, and the page says elsewhere that the handset is out of reach.
  }
  clearTimeout(timer);
  if (fetching === own) tracksDue = performance.now() + octets / TRACK_OCTETS_A_MS;
}

/** @param {Update} update */
export function showMap({ view }) {
  const place = view.own_place;
  marks = view.marks;
  followMeridian();
  // A user with two handsets has two marks.
  const keyed = new Map(
    marks.map((mark, index) => [
      `${mark.user} ${marks.slice(0, index).filter((it) => it.user === mark.user).length}`,
      mark,
    ]),
  );
  for (const [key, { dot, ring }] of markers)
    if (!keyed.has(key) && markers.delete(key)) [dot, ring].forEach((it) => it.remove());
  keyed.forEach((mark, key) => showMark(key, mark));
  keepEveryoneInView();
  placeLabels();
  const switchTracks = () => {
    showsTracks = !showsTracks;
    renewTracks();
  };
  showActions(byId("map-actions"), [
    ...action(true, "Show all", () => (follows = true), follows),
    ...action(true, "Tracks", switchTracks, showsTracks),
    ...action(true, "MGRS", switchCoordinates, prefersGrid()),
    ...action(place, "Copy my position", () => place && copy(place)),
  ]);
  setText(byId("map-note"), baseNote());
}

L.control.scale({ imperial: false }).addTo(map);
map.on("move zoom resize", placeLabels);
map.on("dragstart", () => (follows = false));
for (const name of ["wheel", "dblclick", "keydown", "touchmove"])
  byId("plot").addEventListener(name, () => (follows = false), { passive: true });
byId("plot")
  .querySelector(".leaflet-control-zoom")
  ?.addEventListener("click", () => (follows = false), true);
map.on("click", chooseNearest);
new ResizeObserver(() => {
  map.invalidateSize({ animate: false });
  keepEveryoneInView();
  fetchTracks();
}).observe(byId("plot"));

/** @param {unknown} error */
function failBase(error) {
  baseTrouble = error instanceof Error ? error.message : "the handset did not answer";
}

/** Draws the background, or draws it again if the handset was out of reach for a part of it. */
async function showBase() {
  const hadTrouble = Boolean(baseTrouble);
  baseTrouble = "";
  if (base) return void (hadTrouble && base.layer.redraw());
  base = await addBaseMap(map, failBase).catch((error) => void failBase(error));
  if (base?.bounds && !marks.length) map.fitBounds(base.bounds);
}

showBase();
setInterval(fetchTracks, TRACKS_EVERY_MS);
on("ready", () => (baseTrouble ? showBase() : fetchTracks()));
on("new-user", () => {
  chosen.user = "";
  renewTracks();
});
on("connected", sendChoices);
// Another tab shares the choice, and may change it.
addEventListener("storage", sendChoices);
onDeed("show-on-map", ({ what }) => showOnMap(what));
