// Requests to the query API. The token goes in a header, and stays in this tab.

const KEY = "streamcover.token";
const TIMEOUT_MS = 30000;

/** A failed request. `code` is the API's `error` field, or else `off` or `unreachable`. */
export class Problem extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // The browser allows no storage, so a reload asks again.
  }
}

let token = stored((storage) => storage.getItem(KEY));

export const hasToken = () => Boolean(token);

export function setToken(text) {
  token = text;
  stored((storage) => (text ? storage.setItem(KEY, text) : storage.removeItem(KEY)));
}

/** Returns the API's reply, which may lack some partitions, or a Problem. It never throws. */
export async function ask(route, parameters) {
  const given = Object.entries({ ...parameters, partial: true }).filter(([, value]) => value);
  try {
    const reply = await fetch(`v2/${route}?${new URLSearchParams(given)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
      redirect: "error",
    });
    if (reply.headers.get("Content-Type")?.startsWith("application/json")) {
      const body = await reply.json();
      return reply.ok ? body : new Problem(body.error, body.message);
    }
    const code = reply.status === 404 ? "off" : "unreachable";
    return new Problem(code, `The service answers with status ${reply.status}.`);
  } catch {
    return new Problem("unreachable", "The service does not answer.");
  }
}
