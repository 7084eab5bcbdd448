// The console's client, which asks for the server's token when it needs one.

import { Client } from "../client.js";
import { el } from "./dom.js";

let asking = null;

class AskingClient extends Client {
  async fetch(method, path, body) {
    try {
      return await super.fetch(method, path, body);
    } catch (error) {
      if (error.status !== 401) throw error;
      this.token = sessionStorage.token = await (asking ??= askForToken());
      return this.fetch(method, path, body);
    }
  }
}

export const server = new AskingClient({ token: sessionStorage.token });

async function askForToken() {
  const dialog = document.getElementById("token-dialog");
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
