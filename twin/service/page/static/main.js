// Chooses the view, asks the daemon for its data, and says so when the answers stop.

import { AssetView } from "./asset.js";
import { h, patch } from "./dom.js";
import { FleetView } from "./fleet.js";
import { banner, capital, duration } from "./words.js";

const FRAME = 100; // ms
const PATIENCE = 3000; // ms without an answer, after which nothing on the page is trusted

let view, answered, failure;

async function ask(path) {
  const response = await fetch(`page/${path}`, { signal: AbortSignal.timeout(3 * PATIENCE) });
  if (response.ok) return response.json();
  const said = await response.json().catch(() => ({}));
  throw new Error(said.error ?? `the server answers ${response.status}`, { cause: "refused" });
}

async function show(next) {
  [view, answered, failure] = [next, Date.now(), null];
  draw();
  while (view === next) {
    const asked = Date.now();
    const fault = await next.load(ask).then(() => null, (error) => error);
    if (view !== next) return;
    failure = fault && (fault.cause === "refused" ? fault.message : "the daemon does not answer");
    if (!fault) answered = asked;
    // At the bare address, a lone asset needs no list; but a second one must not stay hidden behind it.
    if (!fault && !location.hash && next.lone) return show(new AssetView(next.lone, draw));
    if (!fault && !location.hash && next.name && next.data.count > 1) return show(new FleetView(draw));
    draw();
    const pause = fault || document.hidden ? 1000 : Math.max(FRAME, next.pause ?? 0);
    await new Promise((resume) => setTimeout(resume, asked + pause - Date.now()));
  }
}

const overdue = () => Math.abs(Date.now() - answered) > PATIENCE + 2 * (view.pause ?? 0);

function draw() {
  const { data } = view;
  const lost = failure ?? (overdue() ? "the daemon does not answer" : null);
  const state = lost ? "Disconnected" : !data ? "Connecting" : data.trouble ? "Not live" : "Live";
  const silence = lost ? (Date.now() - answered) / 1000 : 0;
  // First, so that the page is grey even if the rest of this fails.
  document.body.dataset.link = "drawing";
  const shard = data?.shard[1] > 1 && h("span", {}, `shard ${data.shard[0]} of ${data.shard[1]}`);
  const header = h("header", {},
    h("a.brand", { href: "#/" }, "Risk Shadow"),
    view.name && h("a", { href: "#/" }, "All assets"),
    shard,
    h("span.link", { role: "status" }, state));
  const last = data ? `What is shown is ${duration(silence)} old.` : "";
  const banners = h("div.banners", {},
    lost ? banner("lost", "Disconnected", `${capital(lost)}. ${last} Trying again…`)
      : data?.trouble && banner("lost", "No readings are getting through", `${capital(data.trouble)}.`),
    data && view.banner?.());
  const main = h("main", { key: view }, data && view.render(state !== "Live", data.now + silence));
  patch(document.body, h("body", {}, header, banners, main).children);
  document.title = `${state === "Live" ? view.title() : state} · Risk Shadow`;
  document.body.dataset.link = state;
  view.drawn?.();
}

function route() {
  const [, name] = location.hash.match(/^#\/((?:[^%]|%[0-9a-f]{2})+)$/i) ?? [];
  scrollTo(0, 0);
  show(name ? new AssetView(new URLSearchParams(`name=${name}`).get("name"), draw) : new FleetView(draw));
}

addEventListener("hashchange", route);
addEventListener("resize", draw);
document.addEventListener("visibilitychange", draw);
setInterval(() => overdue() && draw(), 500);
route();
