// The one way in which the page changes anything, and the token that it may need.

import { h } from "./dom.js";

const TIMEOUT = 10000; // ms

/** Gives the daemon's `answer`, or an `error`. With `unsure`, it may have taken effect all the same. */
export async function send(asset, route, body) {
  // A header cannot carry every character. A real token has none of those, so this one is simply refused.
  const token = (sessionStorage.getItem("token") ?? "").replace(/[^!-~]/g, "?");
  try {
    const response = await fetch(`api/assets/${encodeURIComponent(asset)}/${route}`, {
      method: "POST",
      headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT),
    });
    const answer = await response.json();
    if (response.ok) return { answer };
    return { error: answer.error ?? `the server answers ${response.status}`, unsure: response.status >= 500 };
  } catch {
    return {
      error: "no answer came, so it may or may not have arrived. Check before you repeat it.",
      unsure: true,
    };
  }
}

/** Enter presses the first button that the selector `next` finds. Give none for a button that acts for good. */
export function tokenField(next) {
  const onsubmit = (event) => {
    event.preventDefault();
    if (next) document.querySelector(next).click();
  };
  return h(
    "form",
    { key: "token", onsubmit },
    h(
      "label.token",
      {},
      "Token",
      h("input", {
        type: "password",
        autocomplete: "one-time-code",
        placeholder: sessionStorage.getItem("token") ? "kept for this tab" : null,
        oninput: (event) => sessionStorage.setItem("token", event.target.value.trim()),
      }),
    ),
  );
}
