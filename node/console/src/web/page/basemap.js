// The offline map under the marks, if the handset was given one.

/** The layers that the usual schemas of vector tiles have: Protomaps, OpenMapTiles and Shortbread. */
const AREAS = {
  "#f3f1ea": ["earth"],
  "#dfe9d3": ["landcover", "landuse", "land", "natural", "park"],
  "#b5d3e7": ["ocean", "water", "water_polygons"],
  "#d5cdc4": ["building", "buildings"],
};
const LINES = {
  "#8fbbd9": ["water", "waterway", "water_lines"],
  "#c4a88c": ["contour", "contours"],
  "#8d8d8d": ["roads", "transportation", "streets", "transit"],
};
const NAMED = ["places", "place", "place_labels", "mountain_peak"];
const [POINT, LINE, POLYGON] = [1, 2, 3];

/**
 * @param {Record<string, string[]>} layersByColour
 * @param {number} geometry
 * @param {(colour: string) => unknown} symbolizer
 */
function rules(layersByColour, geometry, symbolizer) {
  const filter = (/** @type {number} */ _, /** @type {{geomType: number}} */ feature) => feature.geomType === geometry;
  return Object.entries(layersByColour).flatMap(([colour, layers]) =>
    layers.map((dataLayer) => ({ dataLayer, filter, symbolizer: symbolizer(colour) })),
  );
}

/**
 * @param {string} url
 * @param {number} maxDataZoom
 * @returns {Promise<L.Layer>}
 */
async function vectorLayer(url, maxDataZoom) {
  const script = document.head.appendChild(document.createElement("script"));
  await new Promise((onload) => Object.assign(script, { onload, src: "protomaps-leaflet.js" }));
  const paintRules = [
    ...rules(AREAS, POLYGON, (fill) => new protomapsL.PolygonSymbolizer({ fill })),
    ...rules(LINES, LINE, (color) => new protomapsL.LineSymbolizer({ color, width: 1.2 })),
  ];
  const labelRules = rules(
    { "#6b6b6b": NAMED },
    POINT,
    (fill) => new protomapsL.CenteredTextSymbolizer({ fill, font: "11px sans-serif" }),
  );
  return protomapsL.leafletLayer({ url, maxDataZoom, paintRules, labelRules, attribution: " " });
}

/**
 * Adds the base map, and returns its corners if it says where they are.
 * @param {L.Map} map
 * @returns {Promise<L.LatLngBounds | undefined>}
 */
export async function addBaseMap(map) {
  const about = await (await fetch("map.json")).json();
  if (!about) return undefined;
  const url = "tiles/{z}/{x}/{y}";
  const zooms = {
    minNativeZoom: about.min_zoom,
    maxNativeZoom: about.max_zoom,
    minZoom: about.min_zoom - 2,
    maxZoom: map.getMaxZoom(),
  };
  map.addLayer(about.is_vector ? await vectorLayer(url, about.max_zoom) : L.tileLayer(url, zooms));
  // Leaflet would take the file's credit for HTML, so only its words are used.
  const credit = document.createElement("span");
  credit.className = "leaflet-control-attribution";
  credit.textContent = new DOMParser().parseFromString(about.attribution, "text/html").body.textContent;
  map.addControl(Object.assign(new L.Control({ position: "bottomright" }), { onAdd: () => credit }));
  const [west, south, east, north] = about.bounds ?? [];
  return about.bounds ? L.latLngBounds([south, west], [north, east]) : undefined;
}
