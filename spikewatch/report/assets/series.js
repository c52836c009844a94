// The run's numbers: unpacking them, and thinning them to what a chart has room for.

async function inflate(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

// Columns come as three planes, which hold the upper three bytes of each float32.
async function unpack(data) {
  const times = new Float64Array(await inflate(data.times));
  const planes = new Uint8Array(await inflate(data.columns));
  const size = planes.length / 3;
  const bits = new Uint32Array(size);
  for (let i = 0; i < size; i++) {
    bits[i] = (planes[i] << 8) | (planes[size + i] << 16) | (planes[2 * size + i] << 24);
  }
  const values = new Float32Array(bits.buffer);
  const column = (index) => values.subarray(index * times.length, (index + 1) * times.length);
  return { times, column };
}

const MINUTE = 60;
const HOUR = 3600;
const DAY = 86400;
const MONTH = (365.25 * DAY) / 12;
const STEPS = [MINUTE, 5 * MINUTE, 15 * MINUTE, 30 * MINUTE]
  .concat([1, 2, 3, 6, 12].map((hours) => hours * HOUR))
  .concat([1, 2, 4, 7, 14, 28].map((days) => days * DAY));

// The shortest round figure of time, in whole rounds, that cuts `span` into `most` points.
function stepFor(span, round, most) {
  const least = span / most;
  const step = [round, ...STEPS].find((step) => step >= least && step % round === 0);
  return step ?? Math.ceil(least / round) * round;
}

// Buckets of `step` seconds that cover a view and a little more. Bucket i has the rounds from
// edges[i] up to edges[i + 1], and stands at their middle. None is empty, so a line goes on across
// a night or a weekend.
function buckets(times, from, to, step, round) {
  const xs = [];
  const edges = [Math.max(0, times.findLastIndex((time) => time <= from - 2 * step))];
  while (edges.at(-1) < times.length && !(xs.at(-1) > to)) {
    const first = edges.at(-1);
    const end = Math.ceil(times[first] / step) * step;
    let after = first + 1;
    while (step > round && after < times.length && times[after] <= end) after++;
    xs.push((times[first] + times[after - 1]) / 2);
    edges.push(after);
  }
  return { xs, edges };
}

// Each bucket's mean or, with `peaks`, its highest value. A bucket with no value is null.
function thin(values, edges, peaks) {
  return edges.slice(1).map((end, bucket) => {
    let count = 0;
    let sum = 0;
    let highest = -Infinity;
    for (let i = edges[bucket]; i < end; i++) {
      if (!Number.isFinite(values[i])) continue;
      count++;
      sum += values[i];
      highest = Math.max(highest, values[i]);
    }
    if (!count) return null;
    return peaks ? highest : sum / count;
  });
}
