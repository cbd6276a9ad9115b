// Times, places and amounts, as people read them.

const UTC = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short", timeZone: "UTC" });
const RELATIVE = new Intl.RelativeTimeFormat("en");
const MINUTES_IN = { year: 525960, month: 43830, day: 1440, hour: 60 };

/** A rate is labelled by its scan's start, a total by its end. */
export function moment(product) {
  const time = `${UTC.format(new Date(product.time))} UTC`;
  return product.period_hours ? `${product.period_hours} h to ${time}` : time;
}

export function age(product) {
  const minutes = (Date.now() - new Date(product.time)) / 60000;
  const [unit, size] = Object.entries(MINUTES_IN).find(([, size]) => Math.abs(minutes) >= 2 * size) ?? ["minute", 1];
  return RELATIVE.format(-Math.trunc(minutes / size), unit);
}

export function amount(value, units) {
  return value < 0.1 ? `Under 0.1 ${units}` : `${value.toFixed(1)} ${units}`;
}

export function place({ lat, lng }) {
  return `${Math.abs(lat).toFixed(2)}°${lat < 0 ? "S" : "N"}, ${Math.abs(lng).toFixed(2)}°${lng < 0 ? "W" : "E"}`;
}

export function peak({ max_value: highest, units }) {
  if (highest === null) return "This product holds no data.";
  if (highest === 0) return "No rain where there are data.";
  return `Highest: ${amount(highest, units).toLowerCase()}. Click the map for a value.`;
}
