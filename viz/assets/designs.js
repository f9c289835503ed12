// Pins the design that is clicked. Its facts and its key are markup that was escaped as the page was written.

function showMap(designs, row) {
  const look = designs.maps[row], place = byId("pinned-map");
  if (!place) return;
  place.replaceChildren();
  if (!look) return add(place, "p", { class: "help" }, "This row has no map.");
  const map = place.appendChild(byId("first-map").cloneNode(true));
  map.removeAttribute("id");
  map.querySelector("figcaption").textContent = look.title;
  map.querySelector("svg").setAttribute("aria-label", `The site under ${look.title}`);
  map.querySelector(".routes").setAttribute("d", look.hops.map((hop) => designs.arrows[hop]).join(""));
  map.querySelector(".key").innerHTML = look.key;
  map.querySelectorAll("circle").forEach((circle, node) => {
    circle.setAttribute("fill", look.fills[node]);
    circle.setAttribute("class", look.marks[node]);
    circle.firstChild.textContent = `${circle.dataset.sensor}: ${look.words[node]}`;
  });
}

function pin(designs, row) {
  const facts = byId("pinned-facts"), scenario = designs.scenarios[row];
  byId("pinned").dataset.row = row;
  for (const line of byId("rows").tBodies[0].rows) line.classList.toggle("pinned", +line.dataset.row === row);
  for (const point of document.querySelectorAll("#plot [id^=point-]")) point.classList.toggle("pinned", point.id === `point-${row}`);
  byId(`point-${row}`)?.parentNode.append(byId(`point-${row}`)); // on top of the others
  facts.innerHTML = designs.facts[row - 1];
  if (scenario) {
    facts.querySelector("a").href = `data:application/octet-stream,${encodeURIComponent(scenario)}`;
    facts.querySelector("pre").textContent = scenario;
  }
  showMap(designs, row);
}

starters.push(({ designs }) => {
  onRowChosen(byId("rows"), (line) => {
    pin(designs, +line.dataset.row);
    byId("pinned-facts").scrollIntoView({ block: "nearest" });
  });
  for (const point of document.querySelectorAll("#plot [id^=point-]")) {
    const row = +point.id.replace("point-", "");
    add(point, "title", {}, `Row ${row}`);
    point.onclick = () => pin(designs, row);
  }
  pin(designs, designs.first);
});
