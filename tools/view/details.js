// The cards that are not a topic's: the timing of every handler, and one actor's code and parameters.
import { make, makeTable } from "../web/elements.js";

const TIMING_HEAD = ["handler", "calls", "time: median", "99%", "longest", "wait: median", "99%", "longest", "skipped ticks"];

// Tables are built again only when what they say has changed, so that their text can be selected.
const shown = new WeakMap();
function update(element, content, build) {
  const key = JSON.stringify(content);
  if (shown.get(element) !== key) element.replaceChildren(...build());
  shown.set(element, key);
}

export function showTiming(card, actors) {
  const handlers = actors.flatMap(({ name, handlers }) => Object.entries(handlers ?? {}).map(([method, it]) => [`${name}.${method}`, it]));
  card.hidden = !handlers.length;
  update(card.querySelector("div"), handlers, () => [makeTable(TIMING_HEAD, handlers.map(timingRow))]);
}

function timingRow([name, { calls, time_ms, wait_ms, late_ms, skipped, skips_many }]) {
  const figures = ({ p50, p99, max }) => [p50, p99, max].map((ms) => ms.toFixed(ms < 1 ? 3 : ms < 100 ? 1 : 0));
  const share = skipped ? `${skipped} (${Math.round((100 * skipped) / (skipped + calls))}%)` : String(skipped ?? "");
  return [name, String(calls), ...figures(time_ms), ...figures(late_ms ?? wait_ms), make("span", skips_many ? "bad" : "", share)];
}

export function showActor(card, actor) {
  card.hidden = !actor;
  if (!actor) return;
  const { name, use, params, shadow, pid } = actor;
  update(card, [name, use, params, shadow, pid], () => [
    make("h2", "", name, " ", make("span", "note", pid ? `process ${pid}` : "")),
    ...describeCode(use, params),
    ...(shadow ? [make("h2", "", "Its shadow"), ...describeCode(shadow.use, shadow.params)] : []),
  ]);
}

function describeCode(use, params) {
  const table = params.length ? makeTable(["parameter", "value"], params) : make("p", "note", "No parameters");
  return [make("p", "", make("code", "", use)), table];
}
