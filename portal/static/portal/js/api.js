/** The server's JSON, or an error whose message can be shown to the visitor. */
export async function getJson(url) {
  const response = await fetch(url).catch(() => {
    throw new Error("The server is not answering.");
  });
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.detail ?? `The server answered ${response.status}.`);
}
