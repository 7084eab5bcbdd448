// The frame around a session's screens: its name, its state, and recording.

import { request } from "./api.js";
import { Connection } from "./connection.js";
import { action, complain, every, mount, say, title } from "./dom.js";
import { showImagery } from "./imagery.js";
import { showLive } from "./live.js";
import { showSpeller } from "./speller.js";

const TASKS = [
  { needs: ["left", "right"], title: "Left / right task", show: showImagery },
  { needs: ["nontarget", "target"], title: "Speller task", show: showSpeller },
];
const TONES = { running: "good", connecting: "degraded", waiting: "degraded" };

export function showSession(screen, info, wantsTask, signal) {
  const ui = mount(screen, "session");
  const connection = new Connection(info, signal);
  const findTask = () => TASKS.find(({ needs }) => needs.every((c) => info.classes.includes(c)));
  const task = wantsTask && findTask();

  say(ui.title, title(info));
  ui.simulated.hidden = !title(info).startsWith("Simulated");
  ui.switch.href = `#/session/${info.id}${task ? "" : "/task"}`;
  ui.record.onclick = action(async () => {
    await request(info.recording ? "DELETE" : "POST", `${connection.path}/recording`, {});
    await connection.refresh();
  });
  ui.end.onclick = action(async () => {
    if (!connection.over && !confirm("End this session? Adaptation that isn't saved is lost.")) return;
    if (connection.state !== "closed") await request("DELETE", connection.path);
    location.hash = "#/setup";
  });
  connection.on(signal, (event) => {
    if (event.type === "reply" && event.detail) complain(event.detail);
    // A session that waited for its amplifier had no classes when we joined.
    if (event.type === "prediction" && !info.classes.length) info.classes = Object.keys(event.probabilities);
  });

  every(200, signal, () => {
    const { state, trouble, over } = connection;
    say(ui.state, state, TONES[state] ?? "bad");
    say(ui.stopped, trouble);
    ui.stopped.hidden = !trouble;
    ui.body.toggleAttribute("data-stale", Boolean(trouble));
    say(ui.record, info.recording ? "Stop recording" : "Start recording");
    ui.record.ariaPressed = Boolean(info.recording);
    ui.record.disabled = over;
    say(ui.switch, task ? "Live view" : (findTask()?.title ?? ""));
    ui.switch.classList.toggle("primary", !task);
    ui.switch.hidden = !findTask() || (over && !task);
  });
  (task ? task.show : showLive)(ui.body, connection, signal);
}
