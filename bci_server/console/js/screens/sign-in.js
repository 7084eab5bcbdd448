// Asks for the server's token, and says where to find it.

import { action, address, go } from "../frame/page.js";
import { server, signIn } from "../frame/server.js";
import { h } from "../frame/view.js";
import { field, note } from "../parts/controls.js";

const REFUSED = "The server didn't accept that. Copy the whole link or token again.";

/** Opens the screen in the address again once the server has accepted the token. */
export function signInForm() {
  const values = { token: "" };
  let refused = false;
  const submit = action(async () => {
    refused = false;
    refused = !(await signIn(values.token));
    if (refused) return;
    if (location.hash === address("sign-in")) go("setup");
    else dispatchEvent(new Event("hashchange"));
  });
  return () =>
    h(
      "form.panel.narrow",
      { onsubmit: submit },
      h("h1", "Sign in"),
      h("p", "EEG recordings and profiles are private, so the server asks for its token."),
      note([
        "Paste the link that ",
        h("code", "bci serve"),
        " or ",
        h("code", "bci demo"),
        " printed when it started. If someone else runs the server, ask them for its token. Only this tab keeps it.",
      ]),
      field("Link or token", values, "token", { type: "password", required: true, "aria-invalid": String(refused) }),
      h("div.actions", h("button.primary", "Sign in")),
      h("p", { role: "alert", "data-tone": "bad" }, refused && REFUSED),
    );
}

/** @type {import("./registry.js").Screen} */
export const signInScreen = { id: "sign-in", name: "Sign in", listed: () => !server.credential, open: signInForm };
