// The one cursor that links the explorer's views, and the ways to move it.

let cursor;
let timer = null;

function moveTo(step) {
  if (!Number.isFinite(step)) return;
  cursor = Math.min(Math.max(Math.round(step), run.first), run.last);
  byId("cursor").value = byId("step").value = cursor;
  const length = view.stop - view.start;
  if (cursor < view.start || cursor > view.stop) setView(cursor - length / 2, cursor + length / 2);
  showStep(cursor);
  placeNeedles();
}

function zoom(factor) {
  const length = (view.stop - view.start) * factor;
  setView(cursor - length / 2, cursor + length / 2);
}

// A jump lands close enough to show single steps.
function jumpTo(step) {
  if (step === undefined) return;
  moveTo(step);
  if (view.stop - view.start >= 500) zoom(120 / (view.stop - view.start));
}

function togglePlay() {
  byId("play").textContent = timer === null ? "Pause" : "Play";
  if (timer !== null) {
    clearInterval(timer);
    timer = null;
    return;
  }
  if (cursor === run.last) moveTo(run.first);
  let owed = 0;
  timer = setInterval(() => {
    owed += byId("speed").value / 20;
    if (owed >= 1) moveTo(cursor + Math.floor(owed));
    owed %= 1;
    if (cursor === run.last) togglePlay();
  }, 50);
}

const actions = {
  play: togglePlay,
  back: () => moveTo(cursor - 1),
  forward: () => moveTo(cursor + 1),
  "to-change": () => byId("to-change") && jumpTo(run.changeTime + 1),
  "previous-alarm": () => jumpTo(run.alarms.findLast(([step]) => step < cursor)?.[0]),
  "next-alarm": () => jumpTo(run.alarms.find(([step]) => step > cursor)?.[0]),
  "next-routes": () => jumpTo(run.routeSteps.find((step) => step > cursor) ?? run.routeSteps.find((step) => step > run.first)),
  "zoom-in": () => zoom(1 / 3),
  "zoom-out": () => zoom(3),
  "zoom-all": () => setView(run.first, run.last),
};

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("#step, select")) return;
  if (event.key === " " && event.target.matches("button")) return; // the space bar presses it
  const stride = event.shiftKey ? 10 : 1;
  const keys = {
    c: actions["to-change"], n: actions["next-alarm"], p: actions["previous-alarm"],
    "+": actions["zoom-in"], "=": actions["zoom-in"], "-": actions["zoom-out"],
    arrowleft: () => moveTo(cursor - stride), arrowright: () => moveTo(cursor + stride),
  };
  // These scroll the page, unless the explorer has the focus.
  if (byId("explorer").contains(event.target))
    Object.assign(keys, { " ": actions.play, home: () => moveTo(run.first), end: () => moveTo(run.last) });
  const action = keys[event.key.toLowerCase()];
  if (action) event.preventDefault(), action();
}

starters.push(() => {
  drawTimeline();
  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener("click", action);
  for (const input of [byId("cursor"), byId("step")]) Object.assign(input, { min: run.first, max: run.last });
  byId("cursor").addEventListener("input", (event) => moveTo(event.target.valueAsNumber));
  byId("step").addEventListener("change", (event) => moveTo(event.target.valueAsNumber));
  for (const speed of [5, 20, 200, 2000, 20000].filter((speed) => speed <= Math.max(20, run.last - run.first)))
    byId("speed").add(new Option(`${count(speed)} steps/s`, speed));
  document.addEventListener("keydown", onKey);
  onRowChosen(byId("network-changes"), (line) => {
    jumpTo(+line.dataset.step);
    byId("explorer").scrollIntoView({ block: "nearest" });
  });
  moveTo(run.alarms[0]?.[0] ?? run.first);
});
