// The panel that tells how much rain fell at a point or on an area.

import { getJson, withQuery } from "../api.js";
import { element } from "../dom.js";
import { coordinates, nearTown } from "../format.js";
import { button, iconButton } from "./controls.js";
import { startDrawing } from "./drawing.js";
import { createMarks } from "./marks.js";
import { report } from "./report.js";

const SPANS = { 6: "6 hours", 24: "24 hours", 72: "3 days", 168: "7 days" };
const MOST_BYTES = 20e6;
// Longer than a frame of the loop, so that playing it asks for nothing.
const SETTLE_MS = 900;

export function mountInspector({ map, view, container, tools }) {
  const marks = createMarks(map);
  const title = element("h2", "");
  const subtitle = element("p", "hint");
  const status = element("p", "unseen");
  status.setAttribute("role", "status");
  const body = element("div", "inspect-body");
  const close = iconButton("Close", "m4 4 8 8M12 4l-8 8", dismiss);
  close.classList.add("quiet");
  container.append(
    element(
      "div",
      "inspect",
      element("header", "", element("div", "", title, subtitle), close),
      status,
      body,
    ),
  );

  const span = element(
    "select",
    "",
    ...Object.entries(SPANS).map(([hours, name]) => new Option(name, hours)),
  );
  span.value = "24";
  span.setAttribute("aria-label", "Length of the series");
  span.addEventListener("change", load);

  const picker = Object.assign(element("input", ""), {
    type: "file",
    hidden: true,
    accept: ".geojson,.json,.gpkg,.zip,.kml,.kmz",
  });
  picker.addEventListener("change", upload);
  const draw = iconButton("Draw an area", "M2.5 6 8 2l5.5 3.5-2 8h-7z", toggleDrawing);
  draw.setAttribute("aria-pressed", "false");
  const send = iconButton("Upload an area", "M8 11V2.5M4.5 6 8 2.5 11.5 6M2.5 11v2.5h11V11", () =>
    picker.click(),
  );
  tools.append(draw, send, picker);

  let file = null; // an uploaded area, which no address can hold
  let subject = null; // what the panel is about: the file, the polygon's text or the point's
  let shown = null; // the series, and how to ask for it again
  let stopDrawing = null;
  let request = null;
  let timer = null;

  function dismiss() {
    stopDrawing?.();
    file = null;
    view.set({ point: null, area: null });
    load();
    map.getContainer().focus({ preventScroll: true });
  }

  function upload() {
    const [chosen] = picker.files;
    if (!chosen) return;
    picker.value = "";
    stopDrawing?.();
    file = chosen;
    view.set({ point: null, area: null });
    load();
  }

  function toggleDrawing() {
    if (stopDrawing) return stopDrawing();
    forget();
    draw.setAttribute("aria-pressed", "true");
    title.textContent = "Draw an area";
    subtitle.textContent = "";
    container.hidden = false;
    stopDrawing = startDrawing(map, body, status, (area) => {
      stopDrawing = null;
      draw.setAttribute("aria-pressed", "false");
      if (area) view.set({ area, point: null });
      load();
    });
  }

  function forget() {
    clearTimeout(timer);
    request?.abort();
    subject = shown = null;
    body.removeAttribute("aria-busy");
    marks.clear();
  }

  async function load() {
    if (stopDrawing) return;
    const state = view.get();
    const wanted = file ?? state.area ?? state.point?.join() ?? null;
    const fresh = wanted !== subject;
    if (fresh) forget();
    clearTimeout(timer);
    request?.abort();
    subject = wanted;
    container.hidden = subject === null;
    if (subject === null) return;
    if (fresh) introduce(state);
    if (file?.size > MOST_BYTES) return fail(new Error(`${file.name} is over 20 MB: simplify it.`), false);

    request = new AbortController();
    const { signal } = request;
    const question = questionOf(state, file, Number(span.value));
    body.setAttribute("aria-busy", "true");
    try {
      const series = await getJson(withQuery(question.path, question.parameters), {
        ...question.options,
        signal,
      });
      const first = !shown;
      shown = { series, question };
      render();
      status.textContent = series.covered ? `The rain of ${title.textContent} is shown.` : "No data here.";
      if (first && series.outline) {
        marks.area(series.outline, { frame: Boolean(file) });
        subtitle.textContent = `${series.area_km2.toLocaleString("en", { maximumSignificantDigits: 4 })} km²`;
        nameOf(series.centre.toReversed(), (name) => subtitle.append(` · ${name}`));
      }
    } catch (error) {
      if (!signal.aborted) fail(error, error.status !== 400);
    }
  }

  function introduce(state) {
    body.replaceChildren(element("p", "inspect-waiting", "Reading the rain…"));
    subtitle.textContent = "";
    if (file || state.area) {
      title.textContent = file?.name ?? "Drawn area";
      return;
    }
    title.textContent = coordinates(state.point);
    marks.point(state.point);
    nameOf(state.point, (name) => {
      subtitle.textContent = title.textContent;
      title.textContent = name;
    });
  }

  /** A place with no name keeps its coordinates. */
  async function nameOf([lat, lon], use) {
    const asked = subject;
    const place = await getJson(withQuery("/api/places/nearest", { lat, lon })).catch(() => null);
    if (place?.name && asked === subject) use(nearTown(place));
  }

  function render() {
    const focused = document.activeElement === span;
    body.removeAttribute("aria-busy");
    body.replaceChildren(...report(shown.series, shown.question, view.get(), span));
    if (focused) span.focus();
  }

  function fail(error, mayPass) {
    shown = null;
    const notice = element("p", "notice bad", error.message);
    notice.setAttribute("role", "alert");
    body.removeAttribute("aria-busy");
    body.replaceChildren(notice);
    if (mayPass) body.append(button("Try again", load));
    else if (error.message.startsWith("start:")) body.append(span);
  }

  view.subscribe((state, changedKeys) => {
    const changed = (...keys) => keys.some((key) => changedKeys.includes(key));
    if (changed("point", "area") && (state.point || state.area)) {
      file = null;
      if (state.point && state.area) view.set(changed("area") ? { point: null } : { area: null });
      if (state.point) stopDrawing?.();
    }
    if (changed("point", "area", "domain", "algorithm", "periodHours")) {
      // One action may change the view in several steps.
      clearTimeout(timer);
      timer = setTimeout(load);
    } else if (subject !== null && changed("time", "product")) {
      request?.abort();
      clearTimeout(timer);
      body.setAttribute("aria-busy", "true");
      timer = setTimeout(load, shown ? SETTLE_MS : 0);
    } else if (shown && changed("units", "zone")) render();
  });
  container.hidden = true;
  load();
}

function questionOf(state, file, spanHours) {
  const end = state.product?.time ?? state.time;
  const parameters = {
    domain: state.domain,
    algorithm: state.algorithm,
    period_hours: state.periodHours,
    start: end ? new Date(new Date(end) - spanHours * 3600e3).toISOString() : null,
    end,
  };
  if (file) {
    const body = new FormData();
    body.append("file", file);
    return { path: "/api/area", parameters, options: { method: "POST", body } };
  }
  if (state.area) return { path: "/api/area", parameters: { polygon: state.area, ...parameters } };
  const [lat, lon] = state.point;
  return { path: "/api/point", parameters: { lat, lon, ...parameters } };
}
