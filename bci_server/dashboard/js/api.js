// The server's REST routes and WebSockets.

const RETRY = 1000;
let asking = null;

export async function request(method, path, body) {
  const token = sessionStorage.token;
  let response;
  try {
    response = await fetch(`api/v1${path}`, {
      method,
      headers: {
        "Content-Type": "application/json",
        ...(token && { Authorization: `Bearer ${token}` }),
      },
      body: body && JSON.stringify(body),
    });
  } catch {
    throw new Error("The server doesn't answer. Check that bci serve is still running.");
  }
  if (response.status === 401) {
    await (asking ??= askForToken());
    return request(method, path, body);
  }
  const answer = await response.json().catch(() => null);
  if (!response.ok) throw new Error(answer?.detail ?? `The server answered ${response.status}.`);
  return answer;
}

async function askForToken() {
  const dialog = document.getElementById("token-dialog");
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  sessionStorage.token = dialog.querySelector("input").value.trim();
  asking = null;
}

/** A WebSocket that reconnects until the signal aborts, or the server closes it for good. */
export class Link {
  #socket;
  #dial;
  /** Why the server closed it for good, or null. */
  closed = null;

  /** `path` is a function, so that each attempt can resume where the last one stopped. */
  constructor(path, signal, onMessage) {
    this.#dial = () => {
      if (signal.aborted) return;
      const url = new URL(`api/v1${path()}`, location.href);
      url.protocol = url.protocol.replace("http", "ws");
      if (sessionStorage.token) url.searchParams.set("token", sessionStorage.token);
      this.#socket = new WebSocket(url);
      this.#socket.onmessage = ({ data }) => onMessage(JSON.parse(data));
      this.#socket.onclose = ({ code, reason }) => {
        if (code === 1000 || code === 4404) this.closed = reason;
        else setTimeout(this.#dial, RETRY);
      };
    };
    signal.addEventListener("abort", () => this.#hangUp());
    this.#dial();
  }

  get open() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  send(message) {
    if (this.open) this.#socket.send(JSON.stringify(message));
  }

  /** For a connection that looks open but has gone quiet. */
  redial() {
    this.#hangUp();
    this.#dial();
  }

  #hangUp() {
    const socket = this.#socket;
    if (!socket) return;
    socket.onmessage = socket.onclose = null;
    if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
    else socket.close();
  }
}
