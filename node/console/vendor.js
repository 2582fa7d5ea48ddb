// Fills `vendor` from the packages that `npm run vendor` has installed.

import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { layers, namedFlavor } from "@protomaps/basemaps";
import { osm } from "@versatiles/style";
import { buildSync } from "esbuild";

for (const file of [
  "leaflet/dist/leaflet.js",
  "leaflet/dist/leaflet.css",
  "protomaps-leaflet/dist/protomaps-leaflet.js",
])
  copyFileSync(`node_modules/${file}`, `vendor/${file.split("/").pop()}`);

const contents =
  'export { featureFilter, normalizePropertyExpression, latest } from "@maplibre/maplibre-gl-style-spec"';
buildSync({
  stdin: { contents, resolveDir: "." },
  bundle: true,
  minify: true,
  globalName: "styleSpec",
  outfile: "vendor/maplibre-style-spec.js",
});

const styles = {
  protomaps: layers("map", namedFlavor("light"), { lang: "en" }),
  openmaptiles: JSON.parse(readFileSync("node_modules/tileserver-gl-styles/styles/osm-bright/style.json")).layers,
  shortbread: (await osm({ theme: "colorful" })).layers,
};
// The page has no icons and no patterns, so what needs them is left out.
const isDrawn = ({ type, paint = {}, layout = {} }) =>
  layout.visibility !== "none" &&
  (type === "symbol"
    ? /name|ref/.test(JSON.stringify(layout["text-field"] ?? "")) &&
      !/shield/.test(JSON.stringify(layout["icon-image"] ?? ""))
    : ["background", "fill", "line"].includes(type) && !paint["fill-pattern"] && !paint["line-pattern"]);
const KEPT =
  /^(background-color|fill-(color|opacity)|line-(color|width|opacity|dasharray)|text-(color|size)|symbol-placement)$/;
const reduced = ({ type, filter, minzoom, maxzoom, paint, layout, "source-layer": layer }) => {
  const properties = Object.entries({ ...paint, ...layout }).filter(([name]) => KEPT.test(name));
  return { type, layer, filter, minzoom, maxzoom, properties: Object.fromEntries(properties) };
};
const all = Object.entries(styles).map(([schema, style]) => [schema, style.filter(isDrawn).map(reduced)]);
writeFileSync("vendor/map-styles.json", `${JSON.stringify(Object.fromEntries(all))}\n`);
