// All charts show one view of time; a drag in any of them, or a button, changes it.

const PIXELS_A_POINT = 2;
const LEAST_ROUNDS = 4;

let data, times, column, whole, view, step, grid;
let charts = [];

// The numbers that a page holds, or null if it has no rounds yet.
async function numbersOf(page) {
  const packed = JSON.parse(page.getElementById("data").textContent);
  return packed && { data: packed, ...(await unpack(packed)) };
}

// Draw new numbers. A zoomed view stays where it is, or moves on if it shows the latest round.
function load(numbers) {
  const [before, same] = [whole, JSON.stringify(data?.charts) === JSON.stringify(numbers?.data.charts)];
  const kept = same && charts.every((chart) => chart.figure.isConnected);
  const hidden = new Map(charts.map(({ chart, hidden }) => [chart.name, hidden]));
  if (!kept) charts.splice(0).forEach((chart) => chart.plot.destroy());
  if (!numbers) return void (data = whole = undefined);

  ({ data, times, column } = numbers);
  whole = [times[0] - data.round, times.at(-1)];
  if (!before || (view[0] <= before[0] && view[1] >= before[1])) view = whole;
  else if (view[1] >= before[1]) view = view.map((time) => time + whole[1] - before[1]);
  if (!kept) charts = data.charts.map((chart) => new Chart(chart, hidden.get(chart.name)));
  show(view);
}

// Show the stretch of time that is nearest to the one asked for.
function show([from, to]) {
  const span = Math.min(Math.max(to - from, LEAST_ROUNDS * data.round), whole[1] - whole[0]);
  const start = Math.min(Math.max((from + to - span) / 2, whole[0]), whole[1] - span);
  view = [start, start + span];
  const widest = Math.max(200, ...charts.map((chart) => chart.size().width));
  step = stepFor(span, data.round, widest / PIXELS_A_POINT);
  grid = buckets(times, ...view, step, data.round);
  charts.forEach((chart) => chart.draw());

  const label = document.getElementById("view");
  const thinned = `A point is ${duration(step)}. `;
  const zoomed = span < whole[1] - whole[0];
  label.textContent =
    (zoomed ? `${view.map(moment).join(" to ")}. ` : "") +
    (step > data.round ? thinned : "") +
    (zoomed ? "Double-click to zoom out." : "Drag across a chart to zoom.");
  for (const button of document.querySelectorAll("button[data-pan]")) button.disabled = !zoomed;
  [label.dataset.from, label.dataset.to] = view;
}

addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  const { span, pan, from, to } = target.dataset;
  if (target.id === "all") show(whole);
  if (span) show([view[1] - span, view[1]]);
  if (pan) show(view.map((time) => time + (pan * (view[1] - view[0])) / 2));
  if (from) {
    const margin = 32 * data.round;
    show([Number(from) - margin, Number(to) + margin]);
    document.querySelector(".charts").scrollIntoView();
  }
});
const redraw = () => data && show(view);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

// The markup of each section as it came, before any chart is drawn into it.
const markup = new WeakMap([...document.querySelector("main").children].map((part) => [part, part.outerHTML]));
load(await numbersOf(document));
