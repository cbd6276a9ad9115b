// One product's tiles, and a veil over all that lies outside it.

const ring = (west, south, east, north) => [[south, west], [north, west], [north, east], [south, east]];

export class RainLayer {
  #map;
  #veil;
  #onFailure;
  #shown = null;
  #loading = null;

  constructor(map, missingColour, onFailure) {
    this.#map = map;
    this.#onFailure = onFailure;
    // Beyond its bounds a product's tiles are clear, which would read as dry.
    const renderer = L.svg({ padding: 1 });
    // The outline hides the seam where the veil meets the tiles' own missing cells.
    const outline = { color: "#8794a1", weight: 1.5 };
    const style = { ...outline, fillColor: missingColour, fillOpacity: 1, interactive: false, renderer };
    this.#veil = L.polygon([], style).addTo(map);
  }

  /** The last product stays until this one has loaded, so that stepping through time does not flicker. */
  show(product) {
    this.#loading?.off("load tileerror").remove();
    const tiles = L.tileLayer(product.tile_url, { opacity: 0, className: "rain" });
    this.#loading = tiles;
    tiles.on("tileerror", () => this.#onFailure("Some of the rain did not load, so a clear area may not be dry."));
    tiles.once("load", () => {
      this.#shown?.off("tileerror").remove();
      this.#shown = tiles.setOpacity(1);
      this.#loading = null;
      this.#veilAround(product.bounds);
      this.#map.getContainer().dataset.product = product.id;
    });
    tiles.addTo(this.#map);
  }

  #veilAround([west, south, east, north]) {
    const copies = [-720, -360, 0, 360, 720].map((shift) => ring(west + shift, south, east + shift, north));
    this.#veil.setLatLngs([ring(-1080, -90, 1080, 90), ...copies]);
  }
}
