import { byId, element } from "./dom.js";

function entry(className, colour, label) {
  const swatch = element("i", "");
  swatch.style.backgroundColor = colour;
  return element("div", className, swatch, element("span", "", label));
}

export function showLegend({ legends, dry, missing }, units) {
  const { title, bounds, colours } = legends[units];
  byId("legend").ariaLabel = `Legend: ${title}`;
  byId("legend").replaceChildren(
    entry("key", missing, "no data"),
    entry("key", dry, "no rain"),
    ...bounds.map((bound, index) => entry("step", colours[index], String(bound))),
    element("strong", "", units),
  );
}
