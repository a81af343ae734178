// The segments and pages of the chosen moment. A segment's `cells` has six numbers for each page,
// gap or run of them: its size, kind, pages, block size (0 if they differ), used blocks and capacity.
import {
  byId,
  clamp,
  formatAmount,
  formatBytes,
  formatCount,
  formatShare,
  legendEntry,
  onKeys,
} from "./elements.js";
import { currentMoment, follow, sum } from "./model.js";

const [PAGE, FREE, PURGED, GUARDED] = [0, 1, 2, 3];
const CELL_FIELDS = 6;
// Guarded pages are mostly address space, and would crowd out the rest.
const GUARDED_SHRINK = 8;
const MAP = { row: 16, rows: 24, mostRows: 500, gap: 4, margins: [122, 190], widestSlice: 16 };
const MAP_HUES = { owned: 212, abandoned: 290, guarded: 32 };
const canvas = byId("map");

// Rows are laid end to end, so that a place on the map is one number.
let layout = null;
let mapZoom = 1;
let cursor = 0;

function cellsOf(segment) {
  const cells = [];
  let offset = 0;
  for (let i = 0; i < segment.cells.length; i += CELL_FIELDS) {
    const [size, kind, pages, blockSize, used, capacity] = segment.cells.slice(i, i + CELL_FIELDS);
    const extent = kind === GUARDED ? size / GUARDED_SHRINK : size;
    cells.push({ segment, offset, size, extent, kind, pages, blockSize, used, capacity });
    offset += size;
  }
  return cells;
}

// A few segments get a labelled row each, and many follow one another.
function layOutMap() {
  const { segments } = currentMoment();
  const width = byId("map-window").clientWidth - 8;
  const isLabelled = segments.length <= MAP.rows && width > 600;
  const [left, right] = isLabelled ? MAP.margins : [0, 0];
  const line = width - left - right;
  const groups = segments.map(cellsOf);
  const sizes = groups.map((cells) => sum(cells.map(({ extent }) => extent)));
  const fitting = (line * MAP.rows) / 2 / Math.max(sum(sizes), 1);
  const oneRow = isLabelled ? line / Math.max(...sizes, 1) : fitting;
  const scale = mapZoom * Math.min(Math.max(oneRow, fitting / 2), MAP.widestSlice / 65536);
  const gap = Math.min(MAP.gap, (line * MAP.rows) / 4 / segments.length);
  let place = 0;
  for (const cell of groups.flat()) {
    if (cell.offset === 0 && place > 0)
      place = isLabelled ? Math.ceil(place / line - 1e-6) * line : place + gap;
    cell.start = place;
    place += cell.extent * scale;
    cell.end = place;
  }
  const rows = Math.ceil(place / line - 1e-6);
  layout = { cells: groups.flat(), width, left, line, rows, isLabelled };
}

function mapPalette() {
  const style = getComputedStyle(canvas);
  const read = (name) => style.getPropertyValue(name);
  const [empty, full] = [Number(read("--empty-lightness")), Number(read("--full-lightness"))];
  const shade = (hue, part) =>
    `hsl(${hue} 70% ${Math.round(empty + (full - empty) * (part > 0 ? 0.15 + 0.85 * part : 0))}%)`;
  return { shade, ink: read("--ink"), [FREE]: read("--free"), [PURGED]: read("--purged") };
}

function colourOfCell({ kind, segment, used, capacity }, palette) {
  if (kind !== PAGE && kind !== GUARDED) return palette[kind];
  const hue = segment.abandoned ? "abandoned" : kind === GUARDED ? "guarded" : "owned";
  return palette.shade(MAP_HUES[hue], used / capacity);
}

// Calls `paint` with a rectangle for each row that the cell touches.
function forEachPiece({ start, end }, paint) {
  const { line, left } = layout;
  for (let row = Math.floor(start / line + 1e-6); row * line < end - 1e-3; row++) {
    const from = Math.max(start - row * line, 0);
    const width = Math.min(end - row * line, line) - from;
    paint(left + from, row * MAP.row, width > 4 ? width - 1 : width, MAP.row - 2);
  }
}

function paintLabels(pen, { segment, start }) {
  const y = Math.round(start / layout.line) * MAP.row + 11;
  pen.textAlign = "left";
  pen.fillText(segment.start, 0, y);
  pen.fillText(segment.owner ?? "", layout.left + layout.line + 84, y);
  pen.textAlign = "right";
  pen.fillText(formatBytes(segment.live), layout.left + layout.line + 74, y);
}

function describeCell({ segment, offset, size, kind, pages, blockSize, used, capacity }) {
  const blocks = `${formatCount(used)} of ${formatAmount(capacity, "block")} in use`;
  const what =
    pages === 0
      ? ["", "free", "purged or never touched"][kind]
      : `${formatAmount(pages, kind === GUARDED ? "guarded page" : "page")}` +
        `${blockSize ? ` of ${formatBytes(blockSize)} slots` : ""}, ${blocks}` +
        ` (${formatShare(used, capacity)})`;
  const live = `${formatBytes(segment.live)} live`;
  if (segment.count)
    return `${formatBytes(size)}: ${what}. In ${segment.count} segments from ${segment.start}, ${live}.`;
  const address = `0x${(BigInt(segment.start) + BigInt(offset)).toString(16)}`;
  return `${address}, ${formatBytes(size)}: ${what}. Segment: ${segment.owner}, ${live}.`;
}

// The picture without the cursor, so that moving that is cheap.
const picture = document.createElement("canvas");

function showCursor(index) {
  cursor = clamp(index, 0, layout.cells.length - 1);
  const cell = layout.cells[cursor];
  const pen = canvas.getContext("2d");
  pen.resetTransform();
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(picture, 0, 0);
  byId("map-details").textContent = cell ? describeCell(cell) : "The heap has no segment.";
  if (!cell) return;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.strokeStyle = mapPalette().ink;
  pen.lineWidth = 2;
  forEachPiece(cell, (...box) => pen.strokeRect(...box));
}

function drawMap() {
  layOutMap();
  const height = Math.max(layout.rows, 1) * MAP.row;
  canvas.width = picture.width = layout.width * devicePixelRatio;
  canvas.height = picture.height = height * devicePixelRatio;
  canvas.style.width = `${layout.width}px`;
  const palette = mapPalette();
  const pen = picture.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px ui-monospace, monospace";
  // Cells that share a pixel must add up to an opaque one.
  pen.globalCompositeOperation = "lighter";
  for (const cell of layout.cells) {
    pen.fillStyle = colourOfCell(cell, palette);
    forEachPiece(cell, (...box) => pen.fillRect(...box));
    pen.fillStyle = palette.ink;
    if (layout.isLabelled && cell.offset === 0) paintLabels(pen, cell);
  }
  byId("map-legend").replaceChildren(
    legendEntry(palette.shade(MAP_HUES.owned, 0), "empty"),
    legendEntry(palette.shade(MAP_HUES.owned, 0.5), "half full"),
    legendEntry(palette.shade(MAP_HUES.owned, 1), "full"),
    legendEntry(palette.shade(MAP_HUES.guarded, 0.6), `guarded, at 1/${GUARDED_SHRINK} scale`),
    legendEntry(palette.shade(MAP_HUES.abandoned, 0.6), "abandoned"),
    legendEntry(palette[FREE], "free"),
    legendEntry(palette[PURGED], "purged"),
  );
  showCursor(cursor);
}

const cellAt = (place) => layout.cells.findLastIndex(({ start }) => start <= place + 1e-3);

function moveCursor(index) {
  showCursor(index);
  const y = Math.floor((layout.cells[cursor]?.start ?? 0) / layout.line) * MAP.row;
  const frame = byId("map-window");
  frame.scrollTop = clamp(frame.scrollTop, y + 2 * MAP.row - frame.clientHeight, y);
}

function moveByRow(step) {
  const index = cellAt((layout.cells[cursor]?.start ?? 0) + step * layout.line);
  moveCursor(index === cursor ? cursor + step : index);
}

function zoomMap(factor) {
  if (layout.rows * factor <= MAP.mostRows) mapZoom = clamp(mapZoom * factor, 1, 64);
  drawMap();
  moveCursor(cursor);
}

follow(["moment", "width", "theme"], drawMap);
canvas.addEventListener("pointermove", ({ offsetX, offsetY }) => {
  const x = clamp(offsetX - layout.left, 0, layout.line - 1);
  showCursor(cellAt(Math.floor(offsetY / MAP.row) * layout.line + x));
});
byId("map-in").addEventListener("click", () => zoomMap(2));
byId("map-out").addEventListener("click", () => zoomMap(0.5));
onKeys(canvas, {
  ArrowLeft: () => moveCursor(cursor - 1),
  ArrowRight: () => moveCursor(cursor + 1),
  ArrowUp: () => moveByRow(-1),
  ArrowDown: () => moveByRow(1),
  Home: () => moveCursor(0),
  End: () => moveCursor(Infinity),
  "+": () => zoomMap(2),
  "-": () => zoomMap(0.5),
});
