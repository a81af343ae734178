// The data, and what the reader has chosen to see of it.
import { byId, clamp, formatBytes, formatCount } from "./elements.js";

export const report = JSON.parse(byId("data").textContent);

export const REST = "(smaller sites)";

// But for `live`, each key is a member of a site, and covers the whole run.
export const metrics = [
  { key: "live", title: "Live", format: formatBytes },
  { key: "peak", title: "At peak", format: formatBytes },
  { key: "allocations", title: "Allocations", format: formatCount },
  { key: "allocated", title: "Bytes allocated", format: formatBytes },
  { key: "temporary", title: "Temporary", format: formatCount },
  { key: "leaked", title: "Leaked", format: formatBytes, needs: "a leak check" },
];

export const view = { program: null, moment: 0, metric: metrics[0], search: "", bottomUp: false };

const listeners = [];

// Calls `draw` whenever one of these members of the view is set.
export const follow = (keys, draw) => listeners.push({ keys, draw });

export function choose(changes) {
  Object.assign(view, changes);
  for (const { keys, draw } of listeners) if (keys.some((key) => key in changes)) draw();
}

export const currentMoment = () => view.program.moments[view.moment];
export const secondsOf = (moment) => moment.microseconds / 1e6;

export function goToMoment(index) {
  const moment = clamp(index, 0, view.program.moments.length - 1);
  if (moment !== view.moment) choose({ moment });
}

export function peakMoment() {
  const heights = view.program.moments.map((moment) => moment.totals.live_bytes);
  return heights.indexOf(Math.max(...heights));
}

export const isKnown = (metric) =>
  metric.key === "live" || view.program.sites[0][metric.key] !== null;

// A figure for each site.
export function figuresOf(key, moment = currentMoment()) {
  const { sites } = view.program;
  if (key !== "live") return Float64Array.from(sites, (site) => site[key] ?? 0);
  const figures = new Float64Array(sites.length);
  for (let i = 0; i < moment.live.length; i += 2) figures[moment.live[i]] += moment.live[i + 1];
  return figures;
}

export const sum = (figures) => figures.reduce((total, figure) => total + figure, 0);

// Innermost first, and never empty. A site without an id sums up smaller ones that start alike.
export function callsOf(site) {
  const calls = site.calls.map((number) => view.program.calls[number]);
  if (site.id === null) return [...calls, { name: REST, system: true }];
  return calls.length > 0 ? calls : [{ name: "(stack not recorded)", system: true }];
}

// From the first call outside the C and C++ libraries, if there is one.
export function ownCallsOf(site) {
  const calls = callsOf(site);
  const first = calls.findIndex((call) => !call.system);
  return calls.slice(Math.max(first, 0));
}

// Such a function allocates for others, and so its caller is the one to name.
const WRAPPER = /(^|[^a-z])[a-z]?(m|c|re)alloc|alloc(ate)?$|str(n?)dup|^operator new/i;
export const hasName = (call) => !/(^|\+)0x[0-9a-f]+$/.test(call.name);

function findCulprit(site) {
  const calls = ownCallsOf(site);
  const suspects = calls.filter((call) => !call.system && !WRAPPER.test(call.name));
  return (suspects.find(hasName) ?? suspects[0] ?? calls[0]).name;
}

export function culpritOf(site) {
  site.culprit ??= findCulprit(site);
  return site.culprit;
}

// Pairs of a function and the sum of its sites' figures, the largest first.
export function byCulprit(figures) {
  const sums = new Map();
  figures.forEach((figure, number) => {
    if (figure === 0) return;
    const name = culpritOf(view.program.sites[number]);
    sums.set(name, (sums.get(name) ?? 0) + figure);
  });
  return [...sums].sort((a, b) => b[1] - a[1]);
}

export const matches = (call) =>
  view.search !== "" &&
  (call.name.toLowerCase().includes(view.search) ||
    Boolean(call.file?.toLowerCase().includes(view.search)));

export const about = () => (view.program.process.sample_bytes > 0 ? "about " : "");
