// The tooltips and the picking of a class in the page of 'heapdump map'.

// Titles become data, or the browser would show its own late tooltip as well.
const tip = document.getElementById("tip"),
  dimming = document.getElementById("focus");
for (const title of document.querySelectorAll("svg title")) {
  title.parentNode.dataset.tip = title.textContent;
  title.remove();
}
document.addEventListener("mousemove", (event) => {
  const lines = [];
  for (let node = event.target; node.dataset; node = node.parentNode)
    if (node.dataset.tip) lines.push(node.dataset.tip);
  tip.textContent = lines.join("\n");
  tip.hidden = lines.length === 0;
  const right = document.documentElement.clientWidth - tip.offsetWidth - 4;
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 12, right))}px`;
  tip.style.top = `${event.clientY + (event.clientY > innerHeight - 70 ? -54 : 18)}px`;
});
document.addEventListener("click", (event) => {
  const name = /^c\d+$/.exec(event.target.closest("rect, tr")?.getAttribute("class"));
  dimming.textContent = name
    ? `g rect:not(.${name}) { opacity: .15 } tr.${name} { background: #ffe9a8 }`
    : "";
});
