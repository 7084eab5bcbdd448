// Runs a session with nothing but types generated from the schema, and prints what it heard.

import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

type Schemas = components["schemas"];
declare const process: { argv: string[] };

const [baseUrl, token] = process.argv.slice(2);
const api = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${token}` } });
const { data: session, error } = await api.POST("/api/v1/sessions", {
  body: { model: "toy", source: { type: "replay", path: "noise.csv", sfreq: 250, unit: "uV", speed: 0 } },
});
if (!session) throw new Error(error.detail);
// @ts-expect-error A gap is news, and no state of a session.
session.state === "gap";

const labels: string[] = [];
const socket = new WebSocket(`${baseUrl.replace("http", "ws")}/api/v1/sessions/${session.id}/events?since=0&token=${token}`);
socket.onmessage = ({ data }) => {
  const message: Schemas["EventsMessage"] = JSON.parse(data);
  // @ts-expect-error Only some events have one.
  message.label;
  if (message.type === "prediction") labels.push(message.label);
};
await new Promise((resolve) => (socket.onclose = resolve));

const params = { path: { id: session.id } };
const latest: Schemas["Event" | "Heartbeat"] | undefined = (await api.GET("/api/v1/sessions/{id}/latest", { params })).data?.status;
const deleted = (await api.DELETE("/api/v1/sessions/{id}", { params })).response.status;
console.log(JSON.stringify({ predictions: labels.length, state: latest?.type === "status" && latest.state, deleted }));
