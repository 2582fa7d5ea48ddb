// The offline map under the marks, if the handset was given one.

import { vectorLayer } from "./vector.js";

const SIZE = 256;
/** Tiles are shrunk by this many zooms at most, because each one more takes four times as many. */
const MOST_SHRUNK = 2;

/**
 * A picture of a place, or of the part of a coarser one that covers it.
 * @param {HTMLCanvasElement} canvas
 * @param {L.Coords} coordinates
 * @param {number} coarsest
 */
async function paint(canvas, { z, x, y }, coarsest) {
  for (let up = 0; z - up >= coarsest; up++) {
    const reply = await fetch(`tiles/${z - up}/${x >> up}/${y >> up}`);
    if (!reply.ok) throw new Error(await reply.text());
    const tile = await reply.blob();
    if (!tile.size) continue;
    const picture = await createImageBitmap(tile);
    const [side, parts] = [picture.width / 2 ** up, 2 ** up];
    canvas.width = canvas.height = Math.max(SIZE, picture.width);
    const { width } = canvas;
    return canvas
      .getContext("2d")
      ?.drawImage(picture, (x % parts) * side, (y % parts) * side, side, side, 0, 0, width, width);
  }
}

/**
 * @param {{min_zoom: number, max_zoom: number}} about
 * @param {(error: unknown) => void} fail
 */
function pictureLayer({ min_zoom, max_zoom }, fail) {
  const createTile = (/** @type {L.Coords} */ coordinates, /** @type {L.DoneCallback} */ done) => {
    const canvas = document.createElement("canvas");
    paint(canvas, coordinates, min_zoom)
      .catch(fail)
      .then(() => done(undefined, canvas));
    return canvas;
  };
  const zooms = { minNativeZoom: min_zoom, maxNativeZoom: max_zoom, minZoom: min_zoom - MOST_SHRUNK };
  return Object.assign(L.gridLayer(zooms), { createTile });
}

/**
 * Adds the base map. Returns its corners if it says where they are, and the widest zoom that shows it.
 * @param {L.Map} map
 * @param {(error: unknown) => void} fail It is told of each part that cannot be drawn.
 */
export async function addBaseMap(map, fail) {
  const about = await (await fetch("map.json")).json();
  if (!about) return undefined;
  const layer = about.is_vector ? await vectorLayer(about, fail) : pictureLayer(about, fail);
  map.addLayer(layer);
  // Leaflet would take the file's credit for HTML, so only its words are used.
  const credit = document.createElement("span");
  credit.className = "leaflet-control-attribution";
  credit.title = credit.textContent =
    new DOMParser().parseFromString(about.attribution, "text/html").body.textContent ?? "";
  map.addControl(Object.assign(new L.Control({ position: "bottomright" }), { onAdd: () => credit }));
  const [west, south, east, north] = about.bounds ?? [];
  return {
    layer: /** @type {L.GridLayer} */ (layer),
    bounds: about.bounds ? L.latLngBounds([south, west], [north, east < west ? east + 360 : east]) : undefined,
    widestZoom: about.is_vector ? about.min_zoom + 1 : about.min_zoom - MOST_SHRUNK,
  };
}
