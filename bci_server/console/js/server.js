// The console's client. It takes the token from the printed link, or asks for it when it needs one.

import { Client } from "../client.js";
import { el } from "./dom.js";

let asking = null;

class AskingClient extends Client {
  async fetch(method, path, body) {
    return this.#fetch(method, path, body).catch(async (error) => {
      if (error.status !== 401) throw error;
      const answer = await (asking ??= askForToken());
      if (!answer) throw error;
      if (!takeLink(answer)) {
        this.token = sessionStorage.token = answer;
        delete sessionStorage.ownToken;
      }
      return this.fetch(method, path, body);
    });
  }

  /** A list of what the server has stored, or null if that needs a token. It never asks for one. */
  async stored(path) {
    if (!this.token && !sessionStorage.ownToken) return null;
    return this.#fetch("GET", path).then((response) => response.json(), (error) => {
      if (error.status !== 401) throw error;
      return null;
    });
  }

  /** The ticket is made afresh each time, since the server may have restarted. */
  async #fetch(method, path, body) {
    if (sessionStorage.ownToken) this.token = await ticket(this.url, sessionStorage.ownToken).catch(() => this.token);
    return super.fetch(method, path, body);
  }
}

/** Keeps the token of a link that the server printed, for this tab. Says whether there was one. */
export function takeLink(link) {
  const token = link.match(/#token=([^&]+)/)?.[1];
  if (token) sessionStorage.ownToken = token;
  return Boolean(token);
}

/** Sent in place of the user's own token, as bci_server/access.py explains. */
async function ticket(url, token) {
  const { nonce } = await (await fetch(`${url}/healthz`)).json();
  const { hostname, port, protocol } = new URL(url);
  const host = hostname === "localhost" ? "127.0.0.1" : hostname.replace(/[[\]]/g, "");
  const bytes = (text) => new TextEncoder().encode(text);
  const key = await crypto.subtle.importKey("raw", bytes(token), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const signature = await crypto.subtle.sign("HMAC", key, bytes(`${nonce} ${host} ${port || (protocol === "https:" ? 443 : 80)}`));
  return [...new Uint8Array(signature)].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}

export const server = new AskingClient({ token: sessionStorage.token });

async function askForToken() {
  const dialog = document.getElementById("token-dialog");
  dialog.querySelector("input").value = "";
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  asking = null;
  return dialog.querySelector("input").value.trim();
}

/** Saves a route's answer as a file. A plain link couldn't carry the token. */
export async function download(path, name) {
  const href = URL.createObjectURL(await (await server.fetch("GET", path)).blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
