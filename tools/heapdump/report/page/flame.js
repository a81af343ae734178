// The flame graph. The library gets only the frames that are wide enough to see at the present zoom,
// so a large profile costs no more than a small one, and loses nothing.
import { byId, formatShare, onKeys } from "./elements.js";
import { about, callsOf, figuresOf, follow, matches, ownCallsOf, view } from "./model.js";
import { seriesColour } from "./timeline.js";

const FRAME_HEIGHT = 20;
const NARROWEST_FRAME = 3;
const flame = byId("flame");

let whole = null;
let zoomed = null;
let chosen = null;

const newFrame = (call, parent) => ({ call, parent, value: 0, branches: new Map() });
const pathOf = (frame) => (frame?.parent ? [...pathOf(frame.parent), frame] : []);
const branchesOf = (frame) => [...frame.branches.values()].sort((a, b) => b.value - a.value);

// The frame with the same path in the new tree, or the nearest above it.
function findAgain(old) {
  let frame = whole;
  for (const { call } of pathOf(old)) {
    if (!frame.branches.has(call.name)) break;
    frame = frame.branches.get(call.name);
  }
  return frame;
}

function growTree() {
  whole = newFrame({ name: "all", system: true }, null);
  figuresOf(view.metric.key).forEach((figure, number) => {
    if (figure === 0) return;
    const site = view.program.sites[number];
    let frame = whole;
    whole.value += figure;
    for (const call of view.bottomUp ? ownCallsOf(site) : callsOf(site).reverse()) {
      if (!frame.branches.has(call.name)) frame.branches.set(call.name, newFrame(call, frame));
      frame = frame.branches.get(call.name);
      frame.value += figure;
    }
  });
  zoomed = findAgain(zoomed);
  chosen = findAgain(chosen);
}

function describeFrame({ call, value }) {
  const figure = `${about()}${view.metric.format(value)}, ${formatShare(value, whole.value)}`;
  return `${call.name}${call.file ? ` (${call.file})` : ""}: ${figure}`;
}

function colourOfFrame({ call }) {
  if (matches(call)) return "var(--match)";
  if (call.system) return "var(--system)";
  const hash = [...call.name].reduce((mix, letter) => (31 * mix + letter.codePointAt(0)) % 997, 0);
  const usual = `hsl(${12 + (hash % 30)} var(--frame-saturation) var(--frame-lightness))`;
  return seriesColour(call.name) ?? usual;
}

const isVisible = (frame) => frame.value * flame.clientWidth >= NARROWEST_FRAME * zoomed.value;

// The frames as the library takes them, and how many rows they need.
function visibleFrames() {
  const least = (NARROWEST_FRAME * zoomed.value) / flame.clientWidth;
  let rows = 0;
  const convert = (frame, depth) => {
    rows = Math.max(rows, depth + 1);
    const wide = branchesOf(frame).filter(({ value }) => value >= least);
    const children = wide.map((branch) => convert(branch, depth + 1));
    return { name: frame.call.name, value: frame.value, frame, children };
  };
  let top = convert(zoomed, pathOf(zoomed).length);
  for (let frame = zoomed.parent; frame; frame = frame.parent)
    top = { name: frame.call.name, value: zoomed.value, frame, children: [top], isOuter: true };
  return { top, rows };
}

const drawnFrames = () => d3.select(flame).selectAll("g");

function showChosenFrame(frame) {
  chosen = frame;
  drawnFrames().classed("chosen", ({ data }) => data.frame === chosen);
  byId("flame-details").textContent = whole.value > 0 ? describeFrame(chosen) : "";
}

const matchedPart = (frame) =>
  frame.parent && matches(frame.call)
    ? frame.value
    : [...frame.branches.values()].reduce((total, branch) => total + matchedPart(branch), 0);

function flameStatus() {
  if (view.program.missing_sites) return `No sites: ${view.program.missing_sites}.`;
  if (whole.value === 0) return "There is nothing to show for this figure.";
  if (view.search === "") return "Click a frame to zoom in.";
  const part = matchedPart(whole);
  return `Matches: ${about()}${view.metric.format(part)}, ${formatShare(part, whole.value)}`;
}

function drawFlame() {
  flame.replaceChildren();
  flame.hidden = whole.value === 0;
  byId("unzoom").disabled = zoomed === whole;
  byId("flame-status").textContent = flameStatus();
  if (whole.value > 0) {
    const { top, rows } = visibleFrames();
    const chart = d3
      .flamegraph()
      .width(flame.clientWidth)
      .height(rows * FRAME_HEIGHT)
      .cellHeight(FRAME_HEIGHT)
      .inverted(true)
      .transitionDuration(0)
      .setLabelHandler(({ data }) => describeFrame(data.frame))
      .onHover(({ data }) => showChosenFrame(data.frame));
    d3.select(flame).datum(top).call(chart);
    drawnFrames()
      .classed("outer", ({ data }) => data.isOuter)
      .on("click", (_, { data }) => zoomTo(data.frame))
      .select("rect")
      .style("fill", ({ data }) => colourOfFrame(data.frame));
  }
  showChosenFrame(chosen);
}

function zoomTo(frame) {
  zoomed = chosen = frame;
  drawFlame();
}

// The view follows the cursor to a frame that is too narrow or outside the zoom.
function moveTo(frame) {
  if (!frame) return;
  const isInside = zoomed === whole || pathOf(frame).includes(zoomed);
  if (isInside && isVisible(frame)) showChosenFrame(frame);
  else zoomTo(frame);
}

function moveSideways(step) {
  const siblings = chosen.parent ? branchesOf(chosen.parent) : [];
  moveTo(siblings[siblings.indexOf(chosen) + step]);
}

function redrawFlame() {
  growTree();
  drawFlame();
}

follow(["program", "metric", "bottomUp"], redrawFlame);
follow(["moment"], () => view.metric.key === "live" && redrawFlame());
follow(["search", "width"], drawFlame);
byId("unzoom").addEventListener("click", () => zoomTo(whole));
onKeys(flame, {
  ArrowDown: () => moveTo(branchesOf(chosen)[0]),
  ArrowUp: () => moveTo(chosen.parent),
  ArrowLeft: () => moveSideways(-1),
  ArrowRight: () => moveSideways(1),
  Enter: () => zoomTo(chosen),
  Escape: () => zoomTo(whole),
});
