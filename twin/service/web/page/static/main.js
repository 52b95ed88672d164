// Chooses the view, asks the daemon for its data, and says so when the answers stop.

import { AssetView } from "./asset.js";
import { h, patch } from "./dom.js";
import { FleetView } from "./fleet.js";
import { banner, capital, duration } from "./words.js";

const FRAME = 100; // ms
const IDLE_FRAME = 450; // ms, while only the clock moves
const SILENT = "the daemon does not answer";
const TIMEOUT = 3000; // ms without an answer, after which nothing on the page is trusted

let view, answered, failure, drawn;

async function ask(path) {
  const response = await fetch(`page/${path}`, { signal: AbortSignal.timeout(3 * TIMEOUT) });
  if (response.ok) return response.json();
  const said = await response.json().catch(() => ({}));
  throw new Error(said.error ?? `the server answers ${response.status}`, { cause: "refused" });
}

async function show(next) {
  [view, answered, failure] = [next, Date.now(), null];
  draw();
  while (view === next) {
    const asked = Date.now();
    const fault = await next.load(ask).then(
      () => null,
      (error) => error,
    );
    if (view !== next) return;
    failure = fault && (fault.cause === "refused" ? fault.message : SILENT);
    if (!fault) answered = asked;
    // At the bare address, a lone asset needs no list; but a second one must not stay hidden behind it.
    if (!fault && !location.hash && next.lone) return show(new AssetView(next.lone, draw).open());
    if (!fault && !location.hash && next.name && next.data.count > 1) return show(new FleetView(draw));
    if (fault || !next.unchanged || Date.now() - drawn > IDLE_FRAME || document.body.dataset.link !== "Live")
      draw();
    const pause = fault || document.hidden ? 1000 : Math.max(FRAME, next.pause ?? 0);
    await new Promise((resume) => setTimeout(resume, asked + pause - Date.now()));
  }
}

const overdue = () => Math.abs(Date.now() - answered) > TIMEOUT + 2 * (view.pause ?? 0);

function draw() {
  drawn = Date.now();
  try {
    paint(view.data, failure ?? (overdue() ? SILENT : null));
  } catch (error) {
    paint(null, "the page cannot draw this record"); // or the last one would stay, and look live
    console.error(error);
  }
}

function paint(data, lost) {
  const state = lost ? "Disconnected" : !data ? "Connecting" : data.trouble ? "Not live" : "Live";
  const silence = lost ? (Date.now() - answered) / 1000 : 0;
  const header = h(
    "header",
    {},
    h("a.brand", { href: "#/" }, "Risk Shadow"),
    view.name && h("a", { href: "#/" }, "All assets"),
    data?.shard[1] > 1 && h("span", {}, `shard ${data.shard.join("/")}`),
    h("span.link", { role: "status" }, state),
  );
  const last = data ? `What is shown is ${duration(silence)} old.` : "";
  const banners = h(
    "div.banners",
    {},
    lost
      ? banner("lost", "Disconnected", `${capital(lost)}. ${last} Trying again…`)
      : data?.trouble && banner("lost", "No readings are getting through", `${capital(data.trouble)}.`),
    data && view.banner?.(),
  );
  const main = h("main", { key: view }, data && view.render(Boolean(lost), data.now + silence));
  patch(document.body, [header, banners, main]);
  const title = `${state === "Live" ? view.title() : state} · Risk Shadow`;
  if (document.title !== title) document.title = title;
  if (document.body.dataset.link !== state) document.body.dataset.link = state;
  if (data) view.drawn?.();
}

function route() {
  // URLSearchParams decodes without throwing on a broken escape.
  const [name, tab, sensor] = location.hash
    .split("/")
    .slice(1)
    .map((word) => new URLSearchParams(`word=${word}`).get("word"));
  scrollTo(0, 0);
  if (!name) return show(new FleetView(draw));
  if (view?.name !== name) return show(new AssetView(name, draw).open(tab, sensor));
  view.open(tab, sensor);
  draw();
}

addEventListener("hashchange", route);
addEventListener("resize", draw);
document.addEventListener("visibilitychange", draw);
setInterval(() => overdue() && draw(), 500);
route();
