// Positions around the user, with no map.

import { age } from "./page.js";

/** @import {Place, Status} from "./page.js" */

const METRES_A_DEGREE = 111195;
const FRESH_S = 30;
const OLD_S = 300;
const [CENTRE_X, CENTRE_Y, RADIUS] = [200, 170, 150];

/**
 * Metres east and north, which is exact enough within radio range.
 * @param {Place} from
 * @param {Place} to
 */
function offset(from, to) {
  const east = ((to.lon - from.lon + 540) % 360) - 180;
  return [east * METRES_A_DEGREE * Math.cos((from.lat * Math.PI) / 180), (to.lat - from.lat) * METRES_A_DEGREE];
}

/** @param {number} metres */
function length(metres) {
  return metres < 2000 ? `${Math.round(metres)} m` : `${(metres / 1000).toFixed(1)} km`;
}

/**
 * @param {Place?} own
 * @param {Place?} theirs
 */
export function whereabouts(own, theirs) {
  if (!theirs) return "";
  let place = `${theirs.lat.toFixed(5)}, ${theirs.lon.toFixed(5)}`;
  if (own) {
    const [east, north] = offset(own, theirs);
    const octant = Math.round((Math.atan2(east, north) / Math.PI) * 4 + 8) % 8;
    place = `${length(Math.hypot(east, north))} ${["N", "NE", "E", "SE", "S", "SW", "W", "NW"][octant]}`;
  }
  return theirs.age_s < FRESH_S ? place : `${place}, ${age(theirs.age_s)} ago`;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {string} text
 */
function shape(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}

/**
 * @param {Element} svg
 * @param {Status} status
 */
export function plot(svg, status) {
  const marks = status.peers.flatMap(({ user, alias, location }) => {
    if (!location) return [];
    if (status.alerts.some((alert) => (alert.handset_of ?? alert.user) === user)) {
      return [{ place: location, label: `${alias}: ALERT`, look: "alerting" }];
    }
    const talks = status.groups.some((group) => group.talkers.includes(user));
    return [{ place: location, label: talks ? `${alias} ▶` : alias, look: talks ? "talking" : "person" }];
  });
  if (status.location) marks.unshift({ place: status.location, label: "You", look: "own" });
  if (!marks.length) {
    svg.replaceChildren(shape("text", { x: CENTRE_X, y: CENTRE_Y, "text-anchor": "middle" }, "No positions are known"));
    return;
  }
  const farthest = Math.max(20, ...marks.map(({ place }) => Math.hypot(...offset(marks[0].place, place))));
  const decade = 10 ** Math.floor(Math.log10(farthest));
  const reach = ([1, 2, 3, 4, 6, 8].find((step) => step * decade >= farthest) ?? 10) * decade;
  const shapes = [0.5, 1].map((share) => shape("circle", { class: "ring", cx: CENTRE_X, cy: CENTRE_Y, r: RADIUS * share }));
  shapes.push(shape("text", { class: "scale", x: 12, y: 2 * CENTRE_Y - 12 }, `Rings: ${length(reach / 2)}`));
  shapes.push(shape("text", { class: "scale", x: 12, y: 22 }, "↑ N"));
  for (const { place, label, look } of marks) {
    const [east, north] = offset(marks[0].place, place);
    const [x, y] = [CENTRE_X + (east / reach) * RADIUS, CENTRE_Y - (north / reach) * RADIUS];
    const old = place.age_s >= OLD_S;
    shapes.push(shape("circle", { class: old ? `${look} old` : look, cx: x, cy: y, r: look === "alerting" ? 8 : 5 }));
    const anchor = ["start", "middle", "end"][Math.floor(x / 134)];
    shapes.push(shape("text", { x, y: y - 11, "text-anchor": anchor }, old ? `${label} (${age(place.age_s)} ago)` : label));
  }
  svg.replaceChildren(...shapes);
}
