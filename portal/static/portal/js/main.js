// The map page: joins its parts, and shows the product that the timeline selects.

import { addBasemap } from "./basemap.js";
import { byId } from "./dom.js";
import { showLegend } from "./legend.js";
import { Probe } from "./probe.js";
import { RainLayer } from "./rain.js";
import { Timeline } from "./timeline.js";
import { age, moment, peak } from "./wording.js";

const GAP_PX = 8;
const setup = JSON.parse(byId("setup").textContent);
const map = L.map("map", {
  minZoom: 1,
  maxZoom: 11,
  zoomControl: false,
  fadeAnimation: false,
  maxBounds: [[-89, -720], [89, 720]],
});
L.control.zoom({ position: "topright" }).addTo(map);
map.attributionControl.setPrefix("Leaflet");
addBasemap(map, setup.credit, showFailure);
// Leaflet focuses the map from script, which browsers take for the keyboard even after a click.
addEventListener("pointerdown", () => byId("map").classList.add("pointed"), true);
addEventListener("keydown", () => byId("map").classList.remove("pointed"), true);

function showFailure(message) {
  byId("failure-text").textContent = message;
  byId("failure").hidden = false;
}

/** Leaflet's padding options for the part of the map that the cards leave free. */
function clearOfCards() {
  const [stage, chooser, dock] = ["map", "chooser", "dock"].map((id) => byId(id).getBoundingClientRect());
  if (dock.right < stage.width * 0.6) {
    return { paddingTopLeft: [dock.right + GAP_PX, GAP_PX], paddingBottomRight: [GAP_PX, GAP_PX] };
  }
  const top = chooser.width > stage.width / 2 ? chooser.bottom - stage.top : 0;
  return {
    paddingTopLeft: [GAP_PX, top + GAP_PX],
    paddingBottomRight: [GAP_PX, stage.bottom - dock.top + GAP_PX],
  };
}

function boundsOf({ bounds: [west, south, east, north] }) {
  return L.latLngBounds([south, west], [north, east]);
}

/** The view is the visitor's, until the product is of another place: a small sector follows the weather. */
function isElsewhere(product, previous) {
  return product.domain !== previous?.domain || !boundsOf(previous).contains(boundsOf(product).getCenter());
}

function describe(product) {
  byId("series").value = product.series;
  byId("domain").textContent = product.domain;
  byId("download").href = product.download_url;
  byId("quality").href = product.quality_url;
  byId("lineage").href = product.page_url;
  byId("peak").textContent = peak(product);
  byId("time").textContent = moment(product);
  byId("time").dateTime = product.time;
  byId("age").textContent = age(product);
  byId("simulated").hidden = !product.simulated;
  byId("superseded").hidden = !product.superseded;
  byId("failure").hidden = true;
  showLegend(setup, product.units);
}

function showProducts() {
  const rain = new RainLayer(map, setup.missing, showFailure);
  const probe = new Probe(map, clearOfCards);
  let shown = null;
  const timeline = new Timeline((product) => {
    describe(product);
    if (isElsewhere(product, shown)) {
      map.closePopup();
      map.fitBounds(boundsOf(product), { ...clearOfCards(), animate: false });
    }
    // Until the visitor chooses, the address stays `/`, and a reload brings the newest rain.
    if (shown) history.replaceState(null, "", `?product=${product.id}`);
    shown = product;
    rain.show(product);
    probe.follow(product);
  }, showFailure);
  byId("series").addEventListener("change", ({ target }) => {
    timeline.open(Number(target.selectedOptions[0].dataset.product));
  });
  setInterval(() => shown && (byId("age").textContent = age(shown)), 30000);
  timeline.open(setup.productId);
}

if (setup.productId === null) map.setView([15, -80], 3);
else showProducts();
