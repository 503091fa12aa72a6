// Requests to the server. Each failure has a code, so nothing depends on its wording.
/** @typedef {URLSearchParams | string[][] | Record<string, string | number | boolean>} Parameters */

const ADVICE = /** @type {Record<string, string>} */ ({
  no_server: "The server does not answer. Is “stddb serve” still running?",
  no_token: "stddb has been started again. Open the address that it printed; then this tab works too.",
});

export class ServerError extends Error {
  /** @param {string} code @param {string} [message] */
  constructor(code, message) {
    super(ADVICE[code] ?? message);
    this.code = code;
  }
}

/** @param {unknown} error */
export const codeOf = (error) => (error instanceof ServerError ? error.code : error instanceof Error && error.name === "AbortError" ? "cancelled" : "other");

/** @param {Parameters} parameters */
export const queryOf = (parameters) => new URLSearchParams(/** @type {string[][]} */ (parameters));

/** With a body it is a POST. @param {string} path @param {Parameters} parameters @param {object} [body] @param {AbortSignal} [signal] */
export async function ask(path, parameters = {}, body = undefined, signal = undefined) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const response = await fetch(`${path}?${queryOf(parameters)}`, {
    method: body === undefined ? "GET" : "POST",
    body: isJson ? JSON.stringify(body) : body,
    headers: isJson ? { "Content-Type": "application/json" } : {},
    signal,
  }).catch(() => {
    signal?.throwIfAborted();
    throw new ServerError("no_server");
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => null);
  signal?.throwIfAborted();
  throw new ServerError(refusal?.code ?? "other", refusal?.detail ?? response.statusText);
}

/** An answer that is no longer wanted is never returned. @type {(...given: Arguments) => Promise<any>} */
export async function json(...given) {
  const answer = await (await ask(...given)).json();
  given[3]?.throwIfAborted();
  return answer;
}
/** @typedef {[path: string, parameters?: Parameters, body?: object, signal?: AbortSignal]} Arguments */

/** @type {(path: string, body?: object) => Promise<any>} */
export const post = (path, body = {}) => json(path, {}, body);

/** @param {Response} response */
export async function download(response) {
  const link = document.createElement("a");
  link.download = decodeURIComponent(response.headers.get("Content-Disposition")?.split("''")[1] ?? "");
  link.href = URL.createObjectURL(await response.blob());
  link.click();
}

/** Work of which only the latest is wanted: beginning anew cancels what went before. */
export class Latest {
  #controller = new AbortController();

  get signal() {
    return this.#controller.signal;
  }

  renew() {
    this.#controller.abort();
    this.#controller = new AbortController();
    return this.signal;
  }
}

/** @param {number} milliseconds */
export const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));
