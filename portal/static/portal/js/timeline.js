// The time slider. It holds a window of one series, and moves the window on reaching an end of it.

import { getJson } from "./api.js";
import { byId } from "./dom.js";
import { moment } from "./wording.js";

export class Timeline {
  #slider = byId("slider");
  #window = { items: [] };
  #lastRequest = 0;
  #onChange;
  #onFailure;

  constructor(onChange, onFailure) {
    this.#onChange = onChange;
    this.#onFailure = onFailure;
    this.#slider.addEventListener("input", () => this.#select(this.#slider.valueAsNumber));
    // Only on release: a window that moved during a drag would run away under the finger.
    this.#slider.addEventListener("change", () => this.#moveWindowAtEnd());
    for (const [id, step] of [["earlier", -1], ["later", 1]]) {
      byId(id).addEventListener("click", () => {
        this.#select(this.#slider.valueAsNumber + step);
        this.#moveWindowAtEnd();
      });
    }
  }

  async open(productId) {
    const request = ++this.#lastRequest;
    try {
      const found = await getJson(`/api/products/${productId}/timeline`);
      if (request !== this.#lastRequest) return;
      this.#window = found;
    } catch (error) {
      this.#onFailure(`The product did not load. ${error.message}`);
      return;
    }
    this.#slider.max = this.#window.items.length - 1;
    this.#slider.disabled = this.#window.items.length === 1;
    this.#select(this.#window.items.findIndex((product) => product.id === productId));
  }

  #select(index) {
    const { items } = this.#window;
    if (!items[index]) return;
    this.#lastRequest++;
    this.#slider.value = index;
    this.#slider.ariaValueText = moment(items[index]);
    // Not `disabled`, which would drop the keyboard's focus.
    byId("earlier").ariaDisabled = index === 0;
    byId("later").ariaDisabled = index === items.length - 1;
    this.#onChange(items[index]);
  }

  #moveWindowAtEnd() {
    const { items, has_earlier: hasEarlier, has_later: hasLater } = this.#window;
    const index = this.#slider.valueAsNumber;
    if ((index === 0 && hasEarlier) || (index === items.length - 1 && hasLater)) this.open(items[index].id);
  }
}
