// The value under a click, or at the map's centre on Enter. It follows the product that is shown.

import { getJson } from "./api.js";
import { element } from "./dom.js";
import { amount, place } from "./wording.js";

const WITHOUT_AMOUNT = { no_rain: "No rain", no_data: "No data", outside: "Outside the observed area" };

export class Probe {
  #content = element("div", "reading");
  #popup = L.popup({ minWidth: 180, maxWidth: 240 }).setContent(this.#content);
  #product = null;
  #lastRequest = 0;

  /** `clearOfCards` gives the margins of the map that cards cover. */
  constructor(map, clearOfCards) {
    this.#content.role = "status";
    const open = (latlng) => {
      if (!this.#product) return;
      const { paddingTopLeft, paddingBottomRight } = clearOfCards();
      L.setOptions(this.#popup, {
        autoPanPaddingTopLeft: paddingTopLeft,
        autoPanPaddingBottomRight: paddingBottomRight,
      });
      this.#popup.setLatLng(latlng).openOn(map);
      this.#read();
    };
    map.on("click", ({ latlng }) => open(latlng));
    map.on("keydown", ({ originalEvent: { key, target } }) => {
      if (key === "Enter" && target === map.getContainer()) open(map.getCenter());
    });
  }

  follow(product) {
    this.#product = product;
    if (this.#popup.isOpen()) this.#read();
  }

  async #read() {
    const request = ++this.#lastRequest;
    const where = this.#popup.getLatLng().wrap();
    this.#say("Reading…", where, []);
    const query = new URLSearchParams({ lat: where.lat, lon: where.lng });
    const [headline, notes] = await getJson(`/api/products/${this.#product.id}/point?${query}`).then(
      (reading) => [WITHOUT_AMOUNT[reading.status] ?? amount(reading.value, reading.units), reading.notes],
      (error) => ["Could not read the value", [error.message]],
    );
    if (request === this.#lastRequest) this.#say(headline, where, notes);
  }

  #say(headline, where, notes) {
    const detail = place(where) + (this.#product.simulated ? " · simulated" : "");
    this.#content.replaceChildren(element("strong", "", headline), element("p", "hint", detail));
    if (notes.length) this.#content.append(element("ul", "", ...notes.map((note) => element("li", "", note))));
    this.#popup.update();
  }
}
