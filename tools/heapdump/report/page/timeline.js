// Live bytes over time, stacked by the function that allocated them.
import { byId, formatBytes, formatTime, legendEntry, onKeys, shape } from "./elements.js";
import {
  byCulprit,
  currentMoment,
  figuresOf,
  follow,
  goToMoment,
  REST,
  secondsOf,
  sum,
  view,
} from "./model.js";

const SERIES_HUES = [212, 140, 335, 180, 262, 75, 295];
const THINNEST_SERIES = 100;
const CHART = { height: 190, left: 66, right: 8, top: 8, bottom: 22 };
const timeline = byId("timeline");

// Each has a name, a colour and a figure for each moment. The last is for all other functions.
let series = [];
let pointer = null;
let xOf = () => 0;

export const seriesColour = (name) =>
  series.slice(0, -1).find((each) => each.name === name)?.colour;

function chooseSeries() {
  const { moments, missing_sites, totals } = view.program;
  const rows = moments.map((moment) => new Map(byCulprit(figuresOf("live", moment))));
  const highest = new Map();
  for (const row of rows)
    for (const [name, bytes] of row) highest.set(name, Math.max(highest.get(name) ?? 0, bytes));
  highest.delete(REST);
  const leaders = [...highest]
    .filter(([, bytes]) => bytes >= totals.peak_live_bytes / THINNEST_SERIES)
    .sort((a, b) => b[1] - a[1])
    .slice(0, SERIES_HUES.length);
  series = leaders.map(([name], i) => ({
    name,
    colour: `hsl(${SERIES_HUES[i]} 62% var(--series-lightness))`,
    figures: rows.map((row) => row.get(name) ?? 0),
  }));
  const others = rows.map((row, i) =>
    missing_sites
      ? moments[i].totals.live_bytes
      : sum([...row.values()]) - sum(series.map((each) => each.figures[i])),
  );
  series.push({
    name: missing_sites ? "live" : "others",
    colour: "var(--system)",
    figures: others,
  });
}

// Round numbers up to `high`, in the largest of the units that fits.
function ticks(high, units, most) {
  const unit = units.findLast((size) => 2 * size <= high) ?? units[0];
  const power = unit * 10 ** Math.floor(Math.log10(Math.max(high / unit / most, 0.1)));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => high / size <= most);
  return Array.from({ length: Math.floor(high / step) + 1 }, (_, i) => i * step);
}

function drawTimeline() {
  const { moments } = view.program;
  byId("over-time").hidden = byId("jumps").hidden = moments.length < 2;
  if (moments.length < 2) return;
  const width = timeline.clientWidth;
  const times = moments.map(secondsOf);
  const start = Math.min(...times);
  const length = Math.max(Math.max(...times) - start, 1e-6);
  const totals = moments.map((moment) => moment.totals.live_bytes);
  const stacked = moments.map((_, i) => sum(series.map((each) => each.figures[i])));
  const high = Math.max(...totals, ...stacked, 1);
  const floor = CHART.height - CHART.bottom;
  xOf = (time) => CHART.left + ((time - start) / length) * (width - CHART.left - CHART.right);
  const yOf = (bytes) => floor - (bytes / high) * (floor - CHART.top);
  const points = (figures) => figures.map((bytes, i) => `${xOf(times[i])},${yOf(bytes)}`);

  const chart = shape("svg", { width, height: CHART.height, "aria-hidden": true });
  for (const bytes of ticks(high, [1, 2 ** 10, 2 ** 20, 2 ** 30], 5)) {
    const y = yOf(bytes);
    chart.append(
      shape("line", { class: "grid", x1: CHART.left, x2: width - CHART.right, y1: y, y2: y }),
      shape("text", { x: CHART.left - 6, y: y + 4, "text-anchor": "end" }, formatBytes(bytes)),
    );
  }
  // A process that was recorded late in its life would have the same label all along.
  const origin = start > length ? start : 0;
  for (const time of ticks(start + length - origin, [0.001, 1, 60, 3600, 86400], width / 110)) {
    const x = xOf(origin + time);
    if (x < CHART.left - 1 || x > width - 30) continue;
    const label = `${origin ? "+" : ""}${formatTime(time)}`;
    chart.append(shape("text", { x, y: floor + 16, "text-anchor": "middle" }, label));
  }
  let below = totals.map(() => 0);
  for (const { name, colour, figures } of series) {
    const above = below.map((bytes, i) => bytes + figures[i]);
    const outline = [...points(above), ...points(below).reverse()].join(" ");
    chart.append(
      shape("polygon", { points: outline, style: `fill: ${colour}` }, shape("title", {}, name)),
    );
    below = above;
  }
  pointer = shape("line", { class: "pointer", y1: 0, y2: floor });
  chart.append(shape("polyline", { class: "total", points: points(totals).join(" ") }), pointer);
  timeline.replaceChildren(chart);
  timeline.setAttribute("aria-valuemax", moments.length);
}

function movePointer() {
  if (view.program.moments.length < 2) return;
  const moment = currentMoment();
  for (const name of ["x1", "x2"]) pointer.setAttribute(name, xOf(secondsOf(moment)));
  timeline.setAttribute("aria-valuenow", view.moment + 1);
  timeline.setAttribute(
    "aria-valuetext",
    `${formatTime(secondsOf(moment))}, ${formatBytes(moment.totals.live_bytes)}`,
  );
  const shown = series.filter(({ figures }) => figures.some((bytes) => bytes > 0));
  byId("series").replaceChildren(
    ...shown.map(({ name, colour, figures }) =>
      legendEntry(colour, `${name}: ${formatBytes(figures[view.moment])}`),
    ),
  );
}

function pointAtMoment(event) {
  if (event.buttons !== 1) return;
  const x = event.clientX - timeline.getBoundingClientRect().left;
  const distances = view.program.moments.map((moment) => Math.abs(xOf(secondsOf(moment)) - x));
  goToMoment(distances.indexOf(Math.min(...distances)));
}

follow(["program"], chooseSeries);
follow(["program", "width"], drawTimeline);
follow(["moment", "width"], movePointer);
timeline.addEventListener("pointerdown", pointAtMoment);
timeline.addEventListener("pointermove", pointAtMoment);
onKeys(timeline, {
  ArrowLeft: () => goToMoment(view.moment - 1),
  ArrowRight: () => goToMoment(view.moment + 1),
  PageUp: () => goToMoment(view.moment - 10),
  PageDown: () => goToMoment(view.moment + 10),
  Home: () => goToMoment(0),
  End: () => goToMoment(Infinity),
});
