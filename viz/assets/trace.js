// The embedded trace: what was read at each step, and its aggregation into sampling shares.
"use strict";

const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
run.lagOf = new Map(run.affected.map((sensor, place) => [sensor, run.lags[place]])); // steps after the first to change
const count = (number) => number.toLocaleString("en");

async function unpack(text, Kind) {
  const zipped = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 4, bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 4; plane++)
    for (let k = 0; k < size; k++) bytes[4 * k + plane] = planes[plane * size + k];
  return new Kind(bytes.buffer);
}

// Several alarms can fall on one step.
function gathered(entries) {
  const found = new Map();
  for (const [step, own] of entries) found.set(step, [...new Set((found.get(step) ?? []).concat(own))]);
  return found;
}

async function loadTrace() {
  run.reads = await unpack(run.reads, Uint32Array); // twice (sensor + 1), plus 1 if the reading was lost
  run.statistic = await unpack(run.statistic, Float32Array);
  run.readings = run.readings && (await unpack(run.readings, Float32Array));
  run.alarmAt = gathered(run.alarms);
  run.kindsAt = gathered(run.kinds);
}

function eachRead(start, stop, visit) {
  for (let k = (start - run.first) * run.width; k < (stop - run.first + 1) * run.width; k++)
    if (run.reads[k] > 1) visit(run.first + Math.floor(k / run.width), (run.reads[k] >> 1) - 1, run.reads[k] & 1, k);
}

// Of many sensors, a short stretch shows only those involved, and a long one groups them.
function rowsFor(start, stop) {
  let shown = run.names.map((_, sensor) => sensor);
  if (shown.length > 60 && stop - start < 500) {
    const involved = new Set(run.affected.filter((_, place) => !run.lags[place]).slice(0, 20));
    eachRead(start, stop, (_, sensor) => involved.add(sensor));
    if (involved.size) shown = [...involved].sort((a, b) => a - b);
  }
  const size = Math.ceil(shown.length / 150), rowOf = new Int32Array(run.names.length).fill(-1), groups = [];
  shown.forEach((sensor, place) => (rowOf[sensor] = Math.floor(place / size)));
  for (let place = 0; place < shown.length; place += size) groups.push(shown.slice(place, place + size));
  return { rowOf, groups };
}

function aggregate(start, stop) {
  const { rowOf, groups } = rowsFor(start, stop);
  const width = Math.ceil((stop - start + 1) / 500), bins = Math.ceil((stop - start + 1) / width);
  const grid = () => groups.map(() => new Array(bins).fill(null));
  const binOf = (step) => Math.floor((step - start) / width);
  const read = grid(), lost = grid(), state = grid(), low = [], high = [];
  eachRead(start, stop, (step, sensor, missing) => {
    const row = rowOf[sensor], bin = binOf(step), steps = Math.min(width, stop - start - bin * width + 1);
    const share = 1 / steps / Math.min(groups[row].length, run.width);
    read[row][bin] += share;
    if (missing) lost[row][bin] += share;
  });
  const paint = (sensor, first, last, value) => {
    if (rowOf[sensor] >= 0 && first <= stop && last >= start)
      state[rowOf[sensor]].fill(value, binOf(Math.max(first, start)), binOf(Math.min(last, stop)) + 1);
  };
  if (run.changeTime !== null) for (const [sensor, lag] of run.lagOf) paint(sensor, run.changeTime + lag + 1, stop, 0);
  for (const [sensor, other, first, last, why] of run.outages)
    if (other < 0) paint(sensor, first, last, why === "unreachable" ? 1 : 2);
  for (let step = start; step <= stop; step++) {
    const value = run.statistic[step - run.first], bin = binOf(step);
    low[bin] = Math.min(low[bin] ?? value, value);
    high[bin] = Math.max(high[bin] ?? value, value);
  }
  const middles = low.map((_, bin) => start + bin * width + (width - 1) / 2);
  return { rowOf, groups, width, middles, read, lost, state, low, high };
}
