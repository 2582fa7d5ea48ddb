import js from "@eslint/js";
import globals from "globals";

const own = { L: "readonly", protomapsL: "readonly", styleSpec: "readonly" };

export default [
  { ignores: ["vendor"] },
  js.configs.recommended,
  { languageOptions: { globals: { ...globals.browser, ...globals.audioWorklet, ...own } } },
];
