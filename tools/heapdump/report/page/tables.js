// The parts that are text: findings, totals, sites, size classes and errors.
import {
  byId,
  element,
  formatAmount,
  formatBytes,
  formatCount,
  formatShare,
  formatTime,
} from "./elements.js";
import {
  about,
  byCulprit,
  callsOf,
  currentMoment,
  figuresOf,
  follow,
  hasName,
  isKnown,
  matches,
  metrics,
  ownCallsOf,
  peakMoment,
  REST,
  secondsOf,
  sum,
  view,
} from "./model.js";

const SITES_SHOWN = 10;

const term = (name, ...descriptions) =>
  element("div", {}, element("dt", {}, name), ...descriptions);

// The largest share of a figure, and whose it is.
function finding(name, figure, figures) {
  const leader = byCulprit(figures).find(([culprit]) => culprit !== REST);
  const blame = leader
    ? [`${about()}${formatShare(leader[1], sum(figures))} in `, element("code", {}, leader[0])]
    : [];
  return term(name, element("dd", { class: "figure" }, figure), element("dd", {}, ...blame));
}

function drawFindings() {
  const { totals, moments, errors } = view.program;
  const when = view.program.process.peak_uptime_seconds;
  const hasPeaks = view.program.sites[0].peak !== null;
  const peaks =
    hasPeaks || moments.length < 2 ? figuresOf("peak") : figuresOf("live", moments[peakMoment()]);
  const findings = [
    finding(
      `Peak${when ? `, at ${formatTime(when)}` : ""}`,
      formatBytes(totals.peak_live_bytes),
      peaks,
    ),
    finding("Allocations", formatCount(totals.allocations), figuresOf("allocations")),
  ];
  for (const [key, name] of [
    ["temporary", "Temporary blocks"],
    ["leaked", "Leaked"],
  ]) {
    const metric = metrics.find((each) => each.key === key);
    const figures = figuresOf(key);
    if (isKnown(metric))
      findings.push(finding(name, about() + metric.format(sum(figures)), figures));
  }
  const last = figuresOf("live", moments.at(-1));
  findings.push(
    finding(moments.length > 1 ? "Live at the end" : "Live", formatBytes(totals.live_bytes), last),
  );
  if (totals.errors > 0) {
    const link = element("a", { href: "#error-section", class: "alert" }, errors[0]?.kind ?? "");
    const count = element("dd", { class: "figure alert" }, formatCount(totals.errors));
    findings.push(term("Errors", count, element("dd", {}, link)));
  }
  byId("findings").replaceChildren(...findings);
}

function nameMoment() {
  const { moments } = view.program;
  const time = `At ${formatTime(secondsOf(currentMoment()))}`;
  if (moments.length < 2) return time;
  if (view.moment === peakMoment()) return `${time}: the peak`;
  return view.moment === moments.length - 1 ? `${time}: the end` : time;
}

function momentNote() {
  if (currentMoment().rebuilt)
    return (
      "The peak fell between two samples. Live bytes, in all and by site, are the peak's; the " +
      "other totals, the map and the size classes are those of the nearest sample."
    );
  return view.program.moments.length > 1
    ? ""
    : "For a timeline, make a recording: heapdump record.";
}

function drawTotals() {
  const { totals } = currentMoment();
  const rows = [
    ["Live", formatBytes(totals.live_bytes)],
    ["Blocks", formatCount(totals.live_blocks)],
    ["Committed", formatBytes(totals.committed_bytes)],
    ["Resident", formatBytes(totals.resident_bytes)],
    ["Quarantined", formatBytes(totals.quarantined_bytes)],
    ["Fragmentation", formatShare(totals.fragmentation, 1)],
    ["Threads", formatCount(totals.threads)],
  ];
  if (totals.guarded_sites > 0)
    rows.push(["Sites guarded", formatShare(totals.guarded_sites, totals.sites)]);
  if (totals.guard_budget_bytes > 0)
    rows.push(["Guard budget", formatShare(totals.guard_used_bytes, totals.guard_budget_bytes)]);
  byId("totals").replaceChildren(
    ...rows.map(([name, text]) => term(name, element("dd", {}, text))),
  );
  byId("moment-name").textContent = nameMoment();
  byId("moment-note").textContent = momentNote();
}

function table(titles, rows, sortedBy) {
  const sorting = (title) => (title === sortedBy ? { "aria-sort": "descending" } : {});
  const heading = titles.map((title) => element("th", { scope: "col", ...sorting(title) }, title));
  const lines = rows.map((row) => element("tr", {}, ...row.map((cell) => element("td", {}, cell))));
  return element("table", {}, element("tr", {}, ...heading), ...lines);
}

const placeOf = ({ file, line }) => (file ? ` ${file}${line ? `:${line}` : ""}` : "");

const callLine = (call) => [call.name, element("span", { class: "quiet" }, placeOf(call))];

const stackList = (calls) =>
  element(
    "ol",
    { class: "stack", start: 0 },
    ...calls.map((call) => element("li", {}, ...callLine(call))),
  );

function siteStack(site) {
  const own = ownCallsOf(site);
  const [first, ...callers] = own.some(hasName) ? own.filter(hasName) : own;
  if (site.calls.length === 0) return first.name;
  const short = { ...first, file: first.file?.split("/").pop() };
  const from = callers.slice(0, 2).map(({ name }) => ` < ${name}`);
  const summary = element("summary", {}, element("code", {}, ...callLine(short), ...from));
  const id = element("p", { class: "quiet" }, site.id ? `Site ${site.id}` : "");
  return element("details", {}, summary, stackList(callsOf(site)), id);
}

function drawSites() {
  const { sites, totals } = view.program;
  const columns = metrics.filter(isKnown);
  if (totals.guarded_blocks > 0)
    columns.push({ key: "guarded", title: "Guarded", format: formatCount });
  const figures = Object.fromEntries(columns.map(({ key }) => [key, figuresOf(key)]));
  const order = figures[view.metric.key];
  const rows = [...sites.keys()]
    .filter((i) => order[i] > 0 && (view.search === "" || callsOf(sites[i]).some(matches)))
    .sort((a, b) => (sites[a].id === null) - (sites[b].id === null) || order[b] - order[a])
    .slice(0, SITES_SHOWN)
    .map((i) => [
      ...columns.map(({ key, format }) => format(figures[key][i])),
      siteStack(sites[i]),
    ]);
  const titles = [...columns.map(({ title }) => title), about() ? "Site (estimates)" : "Site"];
  byId("sites").replaceChildren(rows.length > 0 ? table(titles, rows, view.metric.title) : "");
}

function drawClasses() {
  const { classes } = currentMoment();
  const whole = Math.max(sum(classes.map(([, live]) => live)), 1);
  const rows = classes.map(([name, live, blocks, pages, held, capacity, allocations]) => [
    name,
    formatBytes(live),
    formatCount(blocks),
    formatCount(pages),
    formatBytes(held),
    formatShare(blocks, capacity),
    formatCount(allocations),
    element("div", { class: "bar", style: `width: ${(100 * live) / whole}%` }),
  ]);
  const titles = ["Class", "Live", "Blocks", "Pages", "Held", "Full", "Allocations", "Share"];
  byId("classes").replaceChildren(table(titles, rows));
}

function sourceLines({ file, line, first, lines, changed }) {
  const numbered = lines.map((text, i) =>
    element(first + i === line ? "mark" : "span", {}, `${String(first + i).padStart(6)}  ${text}`),
  );
  const warning = element("p", { class: "alert" }, `${file} is newer than the program.`);
  return [element("pre", {}, ...numbered), changed ? warning : ""];
}

function errorArticle(error) {
  const article = element(
    "article",
    {},
    element("h3", { class: "alert" }, `Error ${error.number}: ${error.kind}`),
    element("p", {}, error.summary),
    element("p", { class: "quiet" }, `Thread ${error.tid}, ${error.time}`),
  );
  const titles = { found: "Found in", freed: "Freed in", allocated: "Allocated in" };
  for (const [key, title] of Object.entries(titles)) {
    const stack = error[key];
    if (!stack) continue;
    article.append(element("h4", {}, title), stackList(callsOf(stack)));
    if (stack.source) article.append(...sourceLines(stack.source));
  }
  return article;
}

function drawErrors() {
  const { errors, totals } = view.program;
  const unlisted = totals.errors - errors.length;
  const remark = unlisted > 0 ? `${formatAmount(unlisted, "earlier error")} not shown.` : "";
  byId("errors").replaceChildren(
    ...errors.map(errorArticle),
    element("p", { class: "quiet" }, errors.length > 0 ? remark : "None was found."),
  );
}

follow(["program"], drawFindings);
follow(["program"], drawErrors);
follow(["moment"], drawTotals);
follow(["moment"], drawClasses);
follow(["moment", "metric", "search"], drawSites);
