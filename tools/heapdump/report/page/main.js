// The header and the controls, and the first drawing.
import { byId, element, formatAmount, formatBytes, formatTime, onKeys } from "./elements.js";
import { choose, follow, goToMoment, isKnown, metrics, peakMoment, report, view } from "./model.js";

function drawHeader() {
  const { process, notes } = view.program;
  byId("command").textContent = process.command;
  byId("facts").textContent =
    `Process ${process.pid}, ${process.mode} mode, started ${process.started}, ` +
    `up ${formatTime(process.uptime_seconds)}`;
  const missing = report.programs_left_out;
  const more = `this page leaves out ${formatAmount(missing, "program")}; --program picks one`;
  byId("notes").replaceChildren(
    ...[...notes, ...(missing > 0 ? [more] : [])].map((note) =>
      element("p", { class: "note" }, `Note: ${note}.`),
    ),
  );
}

function metricButton(metric) {
  const input = element("input", { type: "radio", name: "metric", value: metric.key });
  input.checked = metric === view.metric;
  input.disabled = !isKnown(metric);
  input.addEventListener("change", () => choose({ metric }));
  const reason = `This needs ${metric.needs ?? "sites from a newer library"}.`;
  return element("label", input.disabled ? { title: reason } : {}, input, ` ${metric.title}`);
}

function showProgram(program) {
  view.program = program;
  const moment = program.opening ?? 0;
  // One snapshot of a heap that has since shrunk has more to say about its peak.
  const { live_bytes, peak_live_bytes } = program.totals;
  const hasShrunk = program.moments.length < 2 && 2 * live_bytes < peak_live_bytes;
  view.metric = hasShrunk && isKnown(metrics[1]) ? metrics[1] : metrics[0];
  byId("metrics").replaceChildren(...metrics.map(metricButton));
  choose({ program, moment });
}

function listPrograms() {
  const list = byId("program");
  list.hidden = report.programs.length < 2;
  for (const { number, process, totals } of report.programs) {
    const name = process.command.split(" ")[0].split("/").pop().slice(0, 40);
    const errors = totals.errors > 0 ? `, ${formatAmount(totals.errors, "error")}` : "";
    const peak = `peak ${formatBytes(totals.peak_live_bytes)}`;
    list.append(element("option", {}, `${number}. ${name}, pid ${process.pid}, ${peak}${errors}`));
  }
  list.addEventListener("change", () => showProgram(report.programs[list.selectedIndex]));
}

function useTheme(isDark) {
  document.documentElement.dataset.theme = isDark ? "dark" : "light";
  if (view.program) choose({ theme: isDark });
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
prefersDark.addEventListener("change", () => useTheme(prefersDark.matches));
const clicks = {
  theme: () => useTheme(document.documentElement.dataset.theme !== "dark"),
  "to-start": () => goToMoment(0),
  "to-peak": () => goToMoment(peakMoment()),
  "to-end": () => goToMoment(Infinity),
  "bottom-up": (event) => choose({ bottomUp: event.target.checked }),
};
for (const [id, action] of Object.entries(clicks)) byId(id).addEventListener("click", action);
byId("search").addEventListener("input", (event) =>
  choose({ search: event.target.value.toLowerCase() }),
);
onKeys(document.body, {
  "[": () => goToMoment(view.moment - 1),
  "]": () => goToMoment(view.moment + 1),
  p: clicks["to-peak"],
  P: clicks["to-peak"],
  "/": () => byId("search").focus(),
});

follow(["program"], drawHeader);
useTheme(prefersDark.matches);
listPrograms();
view.width = document.body.clientWidth;
showProgram(report.programs[0]);
new ResizeObserver(() => {
  if (document.body.clientWidth !== view.width) choose({ width: document.body.clientWidth });
}).observe(document.body);
