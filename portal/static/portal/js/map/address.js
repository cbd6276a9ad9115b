// Writes the view into the address. The server reads it back: see portal/views/map_page.py.

import { seriesQuery } from "./catalogue.js";
import { DEFAULTS } from "./view.js";

const PLAIN_KEYS = ["at", "point", "area", "units", "zone", "clouds", "doubt", "opacity", "compare", "split"];
// Safari refuses more than 100 changes of address in 30 s.
const SETTLE_MS = 310;

function addressOf(state, catalogue) {
  // With no time, a reload brings the newest. Only its id names a superseded version.
  const query = new URLSearchParams(
    state.product.superseded ? { product: state.product.id } : seriesQuery(state),
  );
  const isNewest = state.follow && new Date(state.time) >= new Date(catalogue.find(state)?.newest.time);
  if (!isNewest && !state.product.superseded) query.set("time", state.time);
  for (const key of PLAIN_KEYS) if (state[key] !== DEFAULTS[key]) query.set(key, state[key]);
  return `?${query}`.replaceAll("%2C", ",").replaceAll("%3A", ":");
}

export function mountAddress(view, catalogue) {
  let timer = null;
  let isTouched = false;
  const touch = () => {
    isTouched = true;
  };
  // Until the visitor does something, the address stays as it came, and `/` keeps meaning the newest rain.
  for (const type of ["pointerdown", "keydown", "wheel", "input", "click"]) {
    addEventListener(type, touch, { capture: true, passive: true, once: true });
  }
  view.subscribe(() => {
    if (timer || !isTouched) return;
    timer = setTimeout(() => {
      timer = null;
      if (!view.get().playing) history.replaceState(null, "", addressOf(view.get(), catalogue));
    }, SETTLE_MS);
  });
}
