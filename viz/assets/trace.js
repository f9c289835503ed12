// The embedded trace: what was read at each step, and its aggregation into sampling shares.

let run;

// Several alarms can fall on one step.
function gathered(entries) {
  const found = new Map();
  for (const [step, own] of entries) found.set(step, [...new Set((found.get(step) ?? []).concat(own))]);
  return found;
}

async function loadTrace(data) {
  run = data.run;
  run.lagOf = new Map(run.affected.map((sensor, place) => [sensor, run.lags[place]])); // steps after the first to change
  run.reads = await unpack(run.reads, Uint32Array); // twice (sensor + 1), plus 1 if the reading was lost
  for (const key of ["statistic", "readings", "thresholds"]) run[key] &&= await unpack(run[key], Float32Array);
  for (const key of ["suspects", "kept"]) run[key] &&= await unpack(run[key], Uint32Array);
  run.level = run.thresholds ? 1 : run.threshold;
  run.alarmAt = gathered(run.alarms);
  run.reasonsAt = gathered(run.reasons);
}

// The statistic as it is drawn: where thresholds differ, as a multiple of the one that applied.
function evidenceAt(step) {
  const row = step - run.first;
  if (!run.thresholds) return run.statistic[row];
  return run.thresholds[row] ? run.statistic[row] / run.thresholds[row] : 0;
}

// The readings of a step in the order of its polls, or null if they were not kept.
function readingsAt(step) {
  const row = run.kept ? placeOf(run.kept, step) : step - run.first;
  if (!run.readings || (run.kept && run.kept[row] !== step)) return null;
  return run.readings.subarray(row * run.width, (row + 1) * run.width);
}

function eachRead(start, stop, visit) {
  for (let k = (start - run.first) * run.width; k < (stop - run.first + 1) * run.width; k++)
    if (run.reads[k] > 1) visit(run.first + Math.floor(k / run.width), (run.reads[k] >> 1) - 1, run.reads[k] & 1, k % run.width);
}

// Of many sensors, a short stretch shows only those involved, and a long one groups them.
function rowsFor(start, stop) {
  let shown = run.labels.map((_, sensor) => sensor);
  if (shown.length > 60 && stop - start < 500) {
    const involved = new Set(run.affected.filter((_, place) => !run.lags[place]).slice(0, 20));
    eachRead(start, stop, (_, sensor) => involved.add(sensor));
    if (involved.size) shown = [...involved].sort((a, b) => a - b);
  }
  const size = Math.ceil(shown.length / 150), rowOf = new Int32Array(run.labels.length).fill(-1), groups = [];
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
    const value = evidenceAt(step), bin = binOf(step);
    low[bin] = Math.min(low[bin] ?? value, value);
    high[bin] = Math.max(high[bin] ?? value, value);
  }
  const middles = low.map((_, bin) => start + bin * width + (width - 1) / 2);
  return { rowOf, groups, width, middles, read, lost, state, low, high };
}

starters.push(loadTrace);
