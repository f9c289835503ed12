// The schedule above the statistic. Each zoom aggregates afresh from the whole trace.

const MARGIN = { l: 90, r: 15, t: 8, b: 40 };
const view = { start: run.first, stop: run.last };
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads a little HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function scheduleTraces(bins, names) {
  const layer = (z, colorscale, more) => ({
    type: "heatmap", x0: bins.middles[0], dx: bins.width, z, colorscale, zmin: 0, zmax: 1,
    showscale: false, hoverinfo: "skip", hoverongaps: false, ...more,
  });
  const exact = bins.width === 1 && bins.groups[0].length === 1;
  const shares = bins.read.flat().filter(Boolean).sort((a, b) => a - b);
  const most = exact ? 1 : shares[Math.floor(shares.length * 0.995)] ?? 1;
  const shaded = (rows) => rows.map((row) => row.map((share) => share && Math.min(share / most, 1) ** 0.6));
  const percent = (share) => `${+(100 * share).toPrecision(3)}%`;
  const text = bins.read.map((row, r) => row.map((share, b) => {
    if (!share) return "";
    const first = view.start + b * bins.width, last = Math.min(first + bins.width - 1, view.stop), lost = bins.lost[r][b];
    if (exact) return `${names[r]}<br>step ${count(first)}: ${lost ? "lost" : "read"}`;
    return `${names[r]}<br>steps ${count(first)} to ${count(last)}<br>read in ${percent(share)}${lost ? `, lost in ${percent(lost)}` : ""}`;
  }));
  const mostlyLost = bins.lost.map((row, r) => row.map((share, b) => (share >= bins.read[r][b] / 2 ? share : null)));
  return [
    layer(bins.state, [[0, "#FBE3D3"], [0.5, colour("cut")], [1, colour("down")]], { zmax: 2 }),
    layer(shaded(bins.read), [[0, "#FFFFFF"], [1, colour("read")]], { text, hoverinfo: "text" }),
    layer(shaded(mostlyLost), [[0, "#FFFFFF"], [1, colour("lost")]]),
  ];
}

function statisticTraces(bins) {
  const line = (y, more) => ({
    x: bins.middles, y, yaxis: "y2", mode: "lines", line: { color: colour("read"), width: 1.2 },
    hovertemplate: "step %{x:,.0f}: %{y:.2f}<extra></extra>", ...more,
  });
  return bins.width === 1 ? [line(bins.high)] : [line(bins.low), line(bins.high, { fill: "tonexty", fillcolor: colour("read") })];
}

function alarmTrace(bins) {
  const marks = new Map(); // one per cell, however many alarms fall in it
  for (const [step, sensors] of run.alarms)
    for (const sensor of step >= view.start && step <= view.stop ? sensors : [])
      marks.set(`${Math.floor((step - view.start) / bins.width)} ${bins.rowOf[sensor]}`, [step, bins.rowOf[sensor]]);
  const points = [...marks.values()].slice(0, 5000);
  return {
    x: points.map((point) => point[0]), y: points.map((point) => point[1]), mode: "markers", cliponaxis: false,
    marker: { symbol: "diamond", size: points.length > 100 ? 4 : 10, color: "#FFFFFF", line: { color: "#000000", width: points.length > 100 ? 1 : 2 } },
    hovertemplate: "alarm at step %{x:,}<extra></extra>",
  };
}

function drawTimeline() {
  const bins = aggregate(view.start, view.stop);
  const names = bins.groups.map((group) => plain(run.names[group[0]] + (group.length > 1 ? ` … ${run.names[group.at(-1)]}` : "")));
  const ticks = names.map((_, row) => row).filter((row) => row % Math.ceil(names.length / 26) === 0);
  const upright = (x0, x1, look) => ({ x0, x1, yref: "paper", y0: 0, y1: 1, ...look });
  const shapes = [
    { type: "line", xref: "paper", x0: 0, x1: 1, yref: "y2", y0: run.threshold, y1: run.threshold, line: { dash: "dot", width: 1, color: colour("ink") }, label: { text: "threshold", textposition: "start", font: { size: 11 } } },
    ...run.events.slice(0, 300).map(([first, last]) => upright(first - 0.5, last + 0.5, { type: "rect", fillcolor: colour("change"), opacity: 0.13, line: { width: 0 } })),
  ];
  if (run.changeTime !== null)
    shapes.push(upright(run.changeTime + 0.5, run.changeTime + 0.5, { type: "line", line: { color: colour("change"), dash: "dash" } }));
  const short = (row) => { const name = run.names[bins.groups[row][0]]; return plain(name.length > 12 ? name.slice(0, 11) + "…" : name); };
  const layout = {
    margin: { ...MARGIN, autoexpand: false }, showlegend: false, shapes, hovermode: "closest", font: { family: "system-ui, sans-serif", size: 11 },
    xaxis: { range: [view.start - 0.5, view.stop + 0.5], anchor: "y2", title: { text: "step" }, tickformat: ",d", showgrid: false, zeroline: false },
    yaxis: { domain: [0.3, 1], range: [names.length - 0.5, -0.5], fixedrange: true, showgrid: false, zeroline: false, tickvals: ticks, ticktext: ticks.map(short) },
    yaxis2: { domain: [0, 0.25], range: [-0.45 * run.threshold, 1.4 * run.threshold], fixedrange: true, title: { text: "statistic" } },
  };
  const traces = [...scheduleTraces(bins, names), ...statisticTraces(bins), alarmTrace(bins)];
  return Plotly.react("timeline", traces, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false });
}

function setView(start, stop) {
  const length = Math.min(Math.max(Math.round(stop - start), 10), run.last - run.first);
  view.start = Math.min(Math.max(Math.round(start), run.first), run.last - length);
  view.stop = view.start + length;
  return drawTimeline();
}

const plotWidth = () => byId("timeline").clientWidth - MARGIN.l - MARGIN.r;
const pixelOf = (step) => MARGIN.l + (plotWidth() * (step - view.start + 0.5)) / (view.stop - view.start + 1);
const stepAt = (pixel) => view.start - 0.5 + ((pixel - MARGIN.l) / plotWidth()) * (view.stop - view.start + 1);
