// Draws a vector map in the style that the makers of its schema publish for it. The styles are written for
// MapLibre, which needs WebGL, so their rules are given to a painter that needs only a canvas.

/**
 * @typedef {{type: string, layer?: string, filter?: unknown, minzoom?: number, maxzoom?: number,
 *   properties: Record<string, unknown>}} StyleLayer
 * @typedef {{props: Record<string, unknown>, geomType: number, geom: any[][], bbox: Record<string, number>}} Feature
 * @typedef {Map<string, Feature[]>} Tile
 * @typedef {{z: number, x: number, y: number}} Coordinates
 */

const [POINT, LINE, POLYGON] = [1, 2, 3];
/** MapLibre's tiles are twice as wide as Leaflet's, so its zoom is one less. */
const ZOOM_OFFSET = 1;
const NAMES = ["name", "name:latin", "name_en"];
const HALO = { stroke: "#fff", width: 2 };

/** @param {string} src */
function load(src) {
  const script = document.head.appendChild(document.createElement("script"));
  return new Promise((onload, onerror) => Object.assign(script, { onload, onerror, src }));
}

/** @param {Feature} [feature] */
function styled(feature) {
  return feature && { type: feature.geomType, properties: feature.props };
}

/**
 * One property of a style's layer, as a function of the zoom and the feature.
 * @param {StyleLayer} layer
 * @param {string} name
 * @returns {(zoom: number, feature?: Feature) => any}
 */
function property({ type, properties }, name) {
  const rules = styleSpec.latest[`paint_${type}`][name] ?? styleSpec.latest[`layout_${type}`][name];
  const value = properties[name] ?? rules.default;
  if (value === undefined) return () => undefined;
  const expression = styleSpec.normalizePropertyExpression(value, name, rules);
  return (zoom, feature) => expression.evaluate({ zoom: zoom - ZOOM_OFFSET }, styled(feature));
}

/** @param {StyleLayer} layer */
function painter(layer) {
  const [colour, opacity] = ["color", "opacity"].map((name) => property(layer, `${layer.type}-${name}`));
  const [width, dashes] =
    layer.type === "line" ? ["line-width", "line-dasharray"].map((it) => property(layer, it)) : [];
  /** @type {(canvas: CanvasRenderingContext2D, lines: Feature["geom"], zoom: number, feature: Feature) => void} */
  const draw = (canvas, lines, zoom, feature) => {
    canvas.beginPath();
    for (const line of lines) line.forEach(({ x, y }, index) => (index ? canvas.lineTo(x, y) : canvas.moveTo(x, y)));
    canvas.globalAlpha = opacity(zoom, feature);
    canvas.fillStyle = canvas.strokeStyle = String(colour(zoom, feature));
    if (!width) return void (feature.geomType === POLYGON && canvas.fill());
    const pixels = width(zoom, feature);
    canvas.lineWidth = pixels;
    canvas.lineJoin = "round";
    canvas.setLineDash((dashes(zoom, feature) ?? []).map((/** @type {number} */ length) => length * pixels));
    if (pixels > 0) canvas.stroke();
  };
  return { draw };
}

/** @param {StyleLayer} layer */
function labeller(layer) {
  const [colour, size] = ["text-color", "text-size"].map((name) => property(layer, name));
  const words = {
    ...HALO,
    labelProps: NAMES,
    fill: (/** @type {number} */ zoom, /** @type {Feature} */ feature) => String(colour(zoom, feature)),
    font: (/** @type {number} */ zoom, /** @type {Feature} */ feature) => `${size(zoom, feature)}px sans-serif`,
  };
  const isAlongLines = JSON.stringify(layer.properties["symbol-placement"] ?? "").includes("line");
  return new protomapsL[isAlongLines ? "LineLabelSymbolizer" : "CenteredTextSymbolizer"](words);
}

/** @param {StyleLayer} layer */
function rule(layer) {
  const { filter } = styleSpec.featureFilter(layer.filter, "filter");
  const { type, minzoom = 0, maxzoom = Infinity } = layer;
  const fits = (/** @type {number} */ leaflets, /** @type {Feature} */ feature) => {
    const zoom = leaflets - ZOOM_OFFSET;
    return Math.max(zoom, 0) >= minzoom && zoom < maxzoom && filter({ zoom }, styled(feature));
  };
  return { dataLayer: layer.layer, filter: fits, symbolizer: type === "symbol" ? labeller(layer) : painter(layer) };
}

/**
 * The style that knows most of the map's layers. What a rescuer needs and it lacks is added: contours and
 * peaks, or every layer if no style knows them.
 * @param {Record<string, StyleLayer[]>} styles
 * @param {string[]} names
 * @returns {StyleLayer[]}
 */
function styleFor(styles, names) {
  const known = (/** @type {StyleLayer[]} */ style) => names.filter((name) => style.some((it) => it.layer === name));
  const style = Object.values(styles).reduce((best, next) => (known(next).length > known(best).length ? next : best));
  const rest = names.filter(
    (name) => !known(style).includes(name) && (/contour|peak/.test(name) || !known(style).length),
  );
  const ofKind = (/** @type {number} */ kind) => [
    "==",
    "$type",
    kind === POINT ? "Point" : kind === LINE ? "LineString" : "Polygon",
  ];
  const plain = rest.flatMap((layer) => [
    { type: "fill", layer, filter: ofKind(POLYGON), properties: { "fill-color": "#8a8a7a", "fill-opacity": 0.15 } },
    { type: "line", layer, properties: { "line-color": "#a5825a", "line-width": 0.7 } },
    { type: "symbol", layer, filter: ofKind(POINT), properties: { "text-color": "#5b4226", "text-size": 12 } },
  ]);
  return [...style, ...plain];
}

/**
 * The quarter of a tile that lies under one of the next zoom.
 * @param {Tile} parent
 * @param {Coordinates} child
 * @param {number} size
 * @returns {Tile}
 */
function enlarged(parent, { x, y }, size) {
  const [left, top] = [(x % 2) * size, (y % 2) * size];
  const enlarge = (/** @type {Feature} */ { bbox: { minX, minY, maxX, maxY }, ...feature }) => {
    const bbox = { minX: 2 * minX - left, minY: 2 * minY - top, maxX: 2 * maxX - left, maxY: 2 * maxY - top };
    if (bbox.maxX < 0 || bbox.maxY < 0 || bbox.minX > size || bbox.minY > size) return [];
    const geom = feature.geom.map((line) => line.map((point) => point.mult(2).sub({ x: left, y: top })));
    return [{ ...feature, bbox, geom }];
  };
  return new Map([...parent].map(([name, features]) => [name, features.flatMap(enlarge)]));
}

/**
 * @param {{min_zoom: number, max_zoom: number, layers: string[]}} about
 * @param {(error: unknown) => void} fail
 * @returns {Promise<L.Layer>}
 */
export async function vectorLayer(about, fail) {
  const loads = ["protomaps-leaflet.js", "maplibre-style-spec.js"].map(load);
  const [styles] = await Promise.all([fetch("map-styles.json").then((reply) => reply.json()), ...loads]);
  const url = "tiles/{z}/{x}/{y}";
  const layer = protomapsL.leafletLayer({ url, maxDataZoom: about.max_zoom, maxZoom: 22, attribution: " " });
  const names = new Set();
  // Not every file lists its layers, so the style is chosen anew whenever a tile shows another.
  const restyle = (/** @type {Iterable<string>} */ more) => {
    const before = names.size;
    for (const name of more) names.add(name);
    if (names.size === before) return;
    const style = styleFor(styles, [...names]);
    const background = style.find(({ type }) => type === "background");
    layer.backgroundColor = background && String(property(background, "background-color")(12));
    layer.paintRules = style.filter(({ type }) => type === "fill" || type === "line").map(rule);
    layer.labelRules = style
      .filter(({ type }) => type === "symbol")
      .reverse()
      .map(rule);
    layer.clearLayout();
    if (before) layer.rerenderTiles();
  };
  restyle(about.layers);
  const source = new protomapsL.ZxySource(url, false);
  /** @type {(at: Coordinates, size: number) => Promise<Tile>} */
  const get = async (at, size) => {
    const tile = await source.get(at, size).catch((/** @type {unknown} */ error) => (fail(error), new Map()));
    restyle(tile.keys());
    if (tile.size || at.z <= about.min_zoom) return tile;
    return enlarged(await get({ z: at.z - 1, x: at.x >> 1, y: at.y >> 1 }, size), at, size);
  };
  layer.views.get("").tileCache.source = { get };
  return layer;
}
