// Drawing one chart. `view.js` holds the run's numbers and the stretch of time that is shown.

const FONT = "11px system-ui, sans-serif";

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const faded = (name, share) => {
  const full = colour(name).replace(/^#(.)(.)(.)$/, "#$1$1$2$2$3$3");
  return full + Math.round(share * 255).toString(16).padStart(2, "0");
};
const iso = (time) => new Date(time * 1000).toISOString().replace("T", " ");
const moment = (time) => iso(time).slice(0, data.dated ? 10 : data.round % MINUTE ? 19 : 16);

function number(value, digits = 3, compactFrom = 1e6) {
  const options =
    Math.abs(value) >= compactFrom ? { notation: "compact", maximumSignificantDigits: digits }
    : Math.abs(value) >= 10 ** (digits - 1) ? { maximumFractionDigits: 0 }
    : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", options).replace("-", "−");
}

function duration(seconds) {
  const units = [["months", MONTH], ["d", DAY], ["h", HOUR], ["min", MINUTE], ["s", 1]];
  const [unit, size] = units.find(([, size]) => seconds % size === 0);
  return `${seconds / size} ${unit}`;
}

function timeLabels(plot, ticks, axis, space, gap) {
  return ticks.map((time) => {
    if (time % DAY) return data.dated ? null : iso(time).slice(11, gap < MINUTE ? 19 : 16);
    if (gap >= 365 * DAY) return iso(time).slice(0, 4);
    const parts = gap < 28 * DAY ? { day: "numeric" } : { year: "numeric" };
    return new Date(time * 1000).toLocaleString("en", { month: "short", timeZone: "UTC", ...parts });
  });
}

// Powers of ten, with 2 and 5 between them where there is room.
function logTicks(plot, axis, low, high) {
  const room = plot.bbox.height / uPlot.pxRatio / Math.log10(high / low);
  const multiples = room > 150 ? [1, 1.5, 2, 3, 5, 7] : room > 75 ? [1, 2, 5] : room > 40 ? [1, 3] : [1];
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += Math.ceil(16 / room)) {
    ticks.push(...multiples.map((multiple) => multiple * 10 ** power));
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

// The range of a log axis. Zero has no place on one, so whatever is below it lies on its floor.
function logRange(chart, rows) {
  const known = (...parts) =>
    rows.flatMap((row) => parts.flatMap((part) => row[part] ?? [])).filter((value) => value > 0);
  const middles = known("values").sort((a, b) => a - b);
  if (!middles.length) return [0.1, 2 * (chart.rule ?? 5)];
  const all = known("values", "lower", "upper", "truth").concat(chart.rule ? 2 * chart.rule : []);
  const floor = middles[Math.floor(middles.length / 50)] / 4;
  return [Math.max(Math.min(...all), Math.min(floor, chart.rule ?? floor)) / 1.2, Math.max(...all) * 1.4];
}

function linearRange({ stack, rule }) {
  if (stack) return [0, 100];
  return (plot, low, high) =>
    uPlot.rangeNum(Math.min(low ?? 0, rule ?? Infinity), Math.max(high ?? 1, 2 * (rule ?? -Infinity)), 0.1, true);
}

// One path, so that spans which overlap are no darker. A span under a pixel is widened or left out.
function shade(plot, spans, fill, leastWidth, height = plot.bbox.height) {
  const { ctx, bbox } = plot;
  const path = new Path2D();
  for (const span of spans) {
    const [left, right] = span.map((time) => plot.valToPos(time / 1000, "x", true));
    const spare = Math.max(0, leastWidth * uPlot.pxRatio - (right - left)) / 2;
    const from = Math.max(left - spare, bbox.left);
    const to = Math.min(right + spare, bbox.left + bbox.width);
    if (to - from >= 1) path.rect(from, bbox.top, to - from, height);
  }
  ctx.fillStyle = fill;
  ctx.fill(path);
}

function rule(plot, { rule: level, marks, unit }) {
  const { ctx, bbox } = plot;
  const y = Math.round(plot.valToPos(level, "y", true));
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour("bad");
  ctx.lineWidth = uPlot.pxRatio;
  ctx.setLineDash([5 * uPlot.pxRatio, 4 * uPlot.pxRatio]);
  ctx.stroke(new Path2D(`M${bbox.left} ${y}h${bbox.width}`));
  ctx.font = FONT.replace("11", 11 * uPlot.pxRatio);
  [ctx.textAlign, ctx.textBaseline] = ["left", "bottom"];
  const label = [`${marks} above ${number(level)}${unit}`, bbox.left + 6, y - 2 * uPlot.pxRatio];
  ctx.setLineDash([]);
  [ctx.strokeStyle, ctx.lineWidth, ctx.lineJoin] = [colour("panel"), 5 * uPlot.pxRatio, "round"];
  ctx.strokeText(...label);
  ctx.fillText(...label);
  ctx.restore();
}

// A point with a gap on each side has no line to show it.
function lonePoints(plot, series) {
  const ys = plot.data[series];
  return [...ys.keys()].filter((i) => ys[i] != null && ys[i - 1] == null && ys[i + 1] == null);
}

class Chart {
  constructor(chart, hidden = new Set()) {
    this.chart = chart;
    this.figure = document.getElementById(chart.name);
    this.frame = this.figure.querySelector(".plot");
    this.hidden = hidden;
    this.rows = [];
    this.range = [1, 10];
    this.parts = chart.lines.flatMap((line, row) =>
      ["upper", "lower", "truth", "values"]
        .filter((part) => line[part] != null)
        .map((part) => ({ line, row, part })),
    );
    this.clock = document.createElement("time");
    this.keys = chart.lines.map((line, row) => this.key(line, row));
    this.figure.querySelector(".legend").replaceChildren(this.clock, ...this.keys);
    this.plot = new uPlot(this.options(), [[], ...this.parts.map(() => [])], this.frame);
    this.plot.over.addEventListener("dblclick", () => show(whole));
  }

  key(line, row) {
    const key = document.createElement("button");
    key.style.setProperty("--colour", `var(--${line.colour})`);
    key.classList.toggle("dots", line.dots);
    key.setAttribute("aria-pressed", !this.hidden.has(row));
    key.addEventListener("click", () => {
      if (!this.hidden.delete(row)) this.hidden.add(row);
      key.setAttribute("aria-pressed", !this.hidden.has(row));
      this.draw();
    });
    return key;
  }

  size() {
    return { width: this.frame.clientWidth, height: this.frame.clientHeight };
  }

  options() {
    const { chart, parts } = this;
    const axis = {
      font: FONT,
      stroke: () => colour("muted"),
      grid: { stroke: () => colour("line"), width: 1 },
      ticks: { show: false },
    };
    const values = (plot, ticks) => ticks.map((tick) => number(tick, 4, 1e4) + chart.unit);
    const log = chart.log ? { splits: logTicks, filter: (plot, ticks) => ticks } : {};
    return {
      ...this.size(),
      padding: [8, 28, 0, 0],
      legend: { show: false },
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
      cursor: {
        y: false,
        points: { show: false },
        drag: { setScale: false, dist: 4 },
        bind: { dblclick: () => null },
        sync: { key: "time", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
      },
      scales: {
        x: { range: () => view },
        y: chart.log ? { distr: 3, range: () => this.range } : { range: linearRange(chart) },
      },
      axes: [
        { ...axis, size: 22, space: 70, values: timeLabels },
        { ...axis, ...log, size: 52, space: 24, values },
      ],
      series: [{}, ...parts.map((part) => this.series(part))],
      bands: parts.flatMap(({ line, row, part }, i) => {
        if (chart.stack && row) return { series: [i + 1, i] };
        const fill = () => faded(line.colour, row ? 0.14 : 0.22);
        return part === "upper" ? { series: [i + 1, i + 2], fill } : [];
      }),
      hooks: {
        drawAxes: [(plot) => this.background(plot)],
        draw: [(plot) => chart.rule && rule(plot, chart)],
        setCursor: [(plot) => this.read(plot.cursor.idx)],
        setSelect: [(plot) => this.zoom(plot)],
      },
    };
  }

  series({ line, part }) {
    const points = { show: false };
    if (part === "truth") return { stroke: () => colour("text"), width: 1, dash: [4, 3], points };
    if (part !== "values") return { stroke: "transparent", width: 0, points };
    if (this.chart.stack) return { fill: () => faded(line.colour, 0.5), width: 0, points };
    const stroke = () => colour(line.colour);
    if (line.dots) return { stroke, paths: () => null, points: { show: true, size: 5, fill: stroke } };
    const width = this.chart.lines.length > 4 ? 1 : 1.4;
    return { stroke, width, points: { ...points, filter: lonePoints, size: 4, fill: stroke } };
  }

  background(plot) {
    shade(plot, data.gaps, faded("muted", 0.12), 0);
    shade(plot, data.drawdowns.slide ?? [], faded("c3", 0.14), 2);
    shade(plot, data.drawdowns.selloff ?? [], faded("bad", 0.2), 2);
    if (this.chart.name === "stress") shade(plot, data.episodes, colour("c1"), 2, 5 * uPlot.pxRatio);
  }

  zoom(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width) show([left, left + width].map((x) => plot.posToVal(x, "x")));
  }

  draw() {
    const { chart, parts, hidden } = this;
    this.rows = chart.lines.map(() => ({}));
    for (const { line, row, part } of parts) {
      this.rows[row][part] = thin(column(line[part]), grid.edges, chart.peaks || line.dots);
    }
    if (chart.log) this.range = logRange(chart, this.rows.filter((_, row) => !hidden.has(row)));
    const floor = chart.log ? this.range[0] : -Infinity;
    const ys = parts.map(({ row, part }) =>
      this.rows[row][part].map((y) => (y == null || hidden.has(row) ? null : Math.max(y, floor))),
    );
    if (chart.stack) {
      ys.forEach((tops, row) => {
        this.rows[row].values.forEach((y, i) => {
          if (y != null) tops[i] += row ? ys[row - 1][i] : 0;
        });
      });
    }
    this.plot.batch(() => {
      this.plot.setSize(this.size());
      this.plot.setData([grid.xs, ...ys]);
    });
    this.read(null);
  }

  // Write the point under the cursor into the legend or, without a cursor, the last round in view.
  read(index) {
    if (!this.rows.length) return;
    const last = Math.max(0, times.findLastIndex((time) => time <= view[1]));
    const end = times[index == null ? last : grid.edges[index + 1] - 1];
    const thinned = index != null && step > data.round;
    this.clock.textContent = (thinned ? `${duration(step)} to ` : "") + moment(end);
    const digits = this.chart.name === "market" ? 4 : 3;
    this.chart.lines.forEach((line, row) => {
      const at = (part) => {
        if (line[part] == null) return null;
        const value = index == null ? column(line[part])[last] : this.rows[row][part][index];
        return Number.isFinite(value) ? value : null;
      };
      const none = line.dots ? "" : "–";
      const value = document.createElement("b");
      value.textContent = at("values") == null ? none : number(at("values"), digits) + this.chart.unit;
      const band = at("upper") == null ? "" : ` (${number(at("lower"))} to ${number(at("upper"))})`;
      const truth = at("truth") == null ? "" : `, true ${number(at("truth"))}`;
      this.keys[row].replaceChildren(`${line.label} `, value, band + truth);
    });
  }
}
