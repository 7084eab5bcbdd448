// The console's client, and the token that this tab has signed in with.

import { Client } from "../../client.js";
import { statusOf } from "./page.js";
import { build, h } from "./view.js";

/** @typedef {{ token: string, fromLink: boolean }} Credential */

// Milliseconds. A slow computer that is training isn't gone, and a session's banner tells of a freeze sooner.
const PATIENCE = 30_000;

class ConsoleClient extends Client {
  /** @param {Credential | null} credential */
  constructor(credential) {
    super({ timeout: PATIENCE });
    this.credential = credential;
  }

  /** @param {string} method @param {string} path @param {unknown} [body] */
  async fetch(method, path, body) {
    const { credential } = this;
    // The ticket is made afresh each time, since the server may have restarted.
    if (credential?.fromLink) this.token = await ticket(this, credential.token).catch(() => this.token);
    else this.token = credential?.token;
    try {
      return await super.fetch(method, path, body);
    } catch (error) {
      if (statusOf(error) === 401 && this.credential === credential) this.credential = null;
      throw error;
    }
  }

  /** @param {string} path */
  get(path) {
    return this.request("GET", path, undefined);
  }

  /** @param {string} path @param {unknown} [body] */
  post(path, body) {
    return this.request("POST", path, body);
  }

  /** A request that is still delivered if the page is closing. @param {string} path @param {unknown} body */
  postOnLeaving(path, body) {
    const headers = new Headers({ "Content-Type": "application/json" });
    if (this.token) headers.set("Authorization", `Bearer ${this.token}`);
    return fetch(`${this.url}/api/v1${path}`, { method: "POST", headers, body: JSON.stringify(body), keepalive: true });
  }

  /** A list of what the server has stored, or null if this tab isn't signed in. @param {string} path */
  async stored(path) {
    if (!this.credential) return null;
    return this.get(path).catch((error) => (statusOf(error) === 401 ? null : Promise.reject(error)));
  }
}

export const server = new ConsoleClient(JSON.parse(sessionStorage.credential ?? "null"));

/** @param {Credential} credential */
function keep(credential) {
  server.credential = credential;
  sessionStorage.credential = JSON.stringify(credential);
}

/** @param {string} text @returns {Credential} */
function credentialIn(text) {
  const linked = text.match(/#token=([^&]+)/)?.[1];
  return { token: linked ?? text, fromLink: Boolean(linked) };
}

/** Signs in with the address, if it is a link that the server printed. */
export function takeLink() {
  const credential = credentialIn(location.hash);
  if (!credential.fromLink) return;
  keep(credential);
  history.replaceState(null, "", location.pathname); // Out of sight, and of bookmarks.
}

/** Keeps a pasted token or link only if the server accepts it, and says whether it did. @param {string} pasted */
export async function signIn(pasted) {
  // Mail and chat programs add quotes and invisible characters.
  const bare = pasted.replace(/\p{Cf}/gu, "").replace(/^[\s"'`<„‚\p{Pi}\p{Pf}]+|[\s"'`>\p{Pi}\p{Pf}]+$/gu, "");
  // A header can carry only ASCII.
  for (const text of [...new Set([bare, pasted.trim()])].filter((each) => /^[ -~]+$/.test(each))) {
    if (await new ConsoleClient(credentialIn(text)).stored("/profiles")) {
      keep(credentialIn(text));
      return true;
    }
  }
  return false;
}

/**
 * Sent in place of the user's own token, as bci_server/access.py explains.
 * @param {Client} client @param {string} token
 */
async function ticket({ url, timeout }, token) {
  const { nonce } = await (await fetch(`${url}/healthz`, { signal: AbortSignal.timeout(timeout) })).json();
  const { hostname, port, protocol } = new URL(url);
  const host = hostname === "localhost" ? "127.0.0.1" : hostname.replace(/[[\]]/g, "");
  const encoder = new TextEncoder();
  const hmac = { name: "HMAC", hash: "SHA-256" };
  const key = await crypto.subtle.importKey("raw", encoder.encode(token), hmac, false, ["sign"]);
  const message = encoder.encode(`${nonce} ${host} ${port || (protocol === "https:" ? 443 : 80)}`);
  const signature = new Uint8Array(await crypto.subtle.sign("HMAC", key, message));
  return [...signature].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Saves a route's answer as a file. A plain link couldn't carry the token. @param {string} path @param {string} name */
export async function download(path, name) {
  const href = URL.createObjectURL(await (await server.fetch("GET", path)).blob());
  build(h("a", { href, download: name })).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
