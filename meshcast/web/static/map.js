// The map page. Names reach the page only as text nodes, or inside HTML that the server escaped.
const element = (id) => document.getElementById(id);
const settings = element("map").dataset;
const slider = element("slider");

// Blue against orange, which colour-blind readers can tell apart; brighter further from the usual.
const SCALE = [
  { below: 0.6, colour: "#56a8ee", label: "−40%" },
  { below: 0.85, colour: "#2a6199", label: "−15%" },
  { below: 1.15, colour: "#3a4756", label: "+15%" },
  { below: 1.5, colour: "#8a5a22", label: "+50%" },
  { below: 2, colour: "#c4751a", label: "×2" },
  { below: 3, colour: "#f7a928", label: "×3" },
  { below: Infinity, colour: "#ffe9a3", label: "" },
];
const ORDINARY = SCALE[2];
const MOST_NAMES = 150; // of sites; more would not fit on a screen
const FEW_PEOPLE = 20; // added to both counts, so that 6 people against a usual 3 is not shown as double

const map = L.map("map", { preferCanvas: true, zoomSnap: 0.1, zoomControl: false, attributionControl: false });
L.control.zoom({ position: "topright" }).addTo(map);
L.control.scale({ position: "topright", imperial: false }).addTo(map);
if (settings.tiles) {
  L.tileLayer(settings.tiles, { maxZoom: 18 }).addTo(map);
  // OpenStreetMap's licence asks for a link to its terms.
  const isOpenStreetMap = settings.tiles.includes("openstreetmap.org/");
  const credit = text(settings.credit).innerHTML;
  L.control.attribution({ prefix: false, position: "bottomright" })
    .addAttribution(isOpenStreetMap ? `<a href="https://www.openstreetmap.org/copyright">${credit}</a>` : credit).addTo(map);
}
const above = L.svg({ pane: map.createPane("above") });
map.getPane("above").style.zIndex = 450;
const overlays = L.layerGroup().addTo(map);
const cells = new Map();
let steps = [];
let position = "live"; // of the slider: "live", "ahead" or the time of a step
let hasView = false; // whether the map has been moved to the data
let drawnOverlays = "";
let newestRequest = 0; // an answer to an older request is ignored
let timer;

function text(content) {
  return Object.assign(document.createElement("span"), { textContent: content });
}

function describe(cell) {
  if (cell.people === null) return text(settings.unknown);
  const number = (value) => (value === null ? "–" : value.toLocaleString("en"));
  return text(settings.people.replace("{people}", number(cell.people)).replace("{usual}", number(cell.usual)));
}

function drawCells({ ids, people, usual }, outlines) {
  const crowded = [...usual].sort((a, b) => a - b)[Math.floor(usual.length * 0.95)] || 1;
  for (const cell of cells.values()) cell.people = cell.usual = null;
  ids.forEach((id, n) => {
    if (!cells.has(id)) cells.set(id, L.polygon(outlines[n]).bindTooltip(describe, { sticky: true }).addTo(map));
    Object.assign(cells.get(id), { people: people[n], usual: usual[n] });
  });
  for (const [id, cell] of cells) {
    if (!map.getBounds().pad(0.3).intersects(cell.getBounds())) {
      cell.remove();
      cells.delete(id);
    } else if (cell.people === null) {
      cell.setStyle({ color: "#6b7886", weight: 1, dashArray: "2 4", fillOpacity: 0 });
    } else {
      const ratio = (cell.people + FEW_PEOPLE) / ((cell.usual ?? cell.people) + FEW_PEOPLE);
      const step = SCALE.find(({ below }) => ratio < below);
      // Among ordinary cells the crowded ones are lighter, so the city's shape shows without a base map.
      const opacity = step === ORDINARY ? 0.25 + 0.75 * Math.min(1, cell.people / crowded) : 1;
      cell.setStyle({ color: "#0e141b", weight: 1.5, dashArray: null, fillColor: step.colour, fillOpacity: opacity * (settings.tiles ? 0.7 : 1) });
    }
  }
}

function overlap(one, other) {
  return one.left < other.right && other.left < one.right && one.top < other.bottom && other.top < one.bottom;
}

// Writes a name on the map, unless it would cover one of the boxes `taken`. Adds its own box to them.
function drawName(name, position, options, taken) {
  const label = L.tooltip({ permanent: true, ...options }).setLatLng(position).setContent(text(name)).addTo(overlays);
  const box = label.getElement().getBoundingClientRect();
  if (taken.some((other) => overlap(other, box))) overlays.removeLayer(label);
  else taken.push(box);
}

function drawOverlays({ zones, alarmed, sites, venues }) {
  const wanted = JSON.stringify([zones, alarmed, sites, venues, map.getZoom()]);
  if (wanted === drawnOverlays) return;
  drawnOverlays = wanted;
  overlays.clearLayers();
  const taken = [];
  for (const zone of zones.features) {
    const className = alarmed.includes(zone.properties.name) ? "outline alarmed" : "outline";
    const bounds = L.geoJSON(zone, { renderer: above, className, interactive: false }).addTo(overlays).getBounds();
    const own = []; // every zone is named, however close the next one is
    drawName(zone.properties.name, [bounds.getNorth(), bounds.getCenter().lng], { direction: "top", className: "zone-name" }, own);
    taken.push(...own);
  }
  for (const [site, name, lat, lon, busy] of sites) {
    L.circleMarker([lat, lon], { renderer: above, radius: busy ? 7 : 3.5, className: busy ? "shop busy" : "shop" })
      .bindTooltip(text(name))
      .on("click", () => location.assign(`./site?${new URLSearchParams({ site })}`))
      .addTo(overlays);
  }
  const takenByEvents = []; // an event is often inside a zone, whose name must not hide it
  for (const [name, lat, lon] of venues) {
    L.circleMarker([lat, lon], { renderer: above, radius: 6, className: "venue" }).bindTooltip(text(name)).addTo(overlays);
    drawName(name, [lat, lon], { direction: "auto", offset: [4, 0], className: "place-name event" }, takenByEvents);
  }
  taken.push(...takenByEvents);
  const busyFirst = [...sites].sort((one, other) => other[4] - one[4]);
  for (const [, name, lat, lon] of busyFirst.slice(0, MOST_NAMES)) {
    drawName(name, [lat, lon], { direction: "right", offset: [2, 0], className: "place-name" }, taken);
  }
}

function drawClock(frame) {
  steps = frame.steps;
  const mode = position === "live" || position === "ahead" ? position : "past";
  slider.max = steps.length;
  slider.value = { live: steps.length - 1, ahead: steps.length, past: steps.findIndex((step) => step.at === position) }[mode];
  element("time").textContent = frame.time;
  element("day").textContent = frame.day;
  element("first").textContent = steps[0]?.label ?? "";
  element("mode").textContent = element("mode").dataset[mode];
  element("mode").className = `mode ${frame.stale ? "past" : mode}`;
  element("now").disabled = mode === "live";
  element("stale").hidden = !frame.stale;
  element("silent").hidden = frame.stale || !frame.silent;
  element("tooMany").hidden = !frame.tooMany;
}

async function fetchFrame(extra) {
  const query = new URLSearchParams({ lang: document.documentElement.lang, ...extra });
  if (hasView) query.set("bbox", map.getBounds().pad(0.2).toBBoxString());
  if (position === "ahead") query.set("ahead", "1");
  else if (position !== "live") query.set("at", position);
  const response = await fetch(`./map/frame?${query}`, { signal: AbortSignal.timeout(15000) });
  if (response.status === 401) location.reload();
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  clearTimeout(timer);
  const request = ++newestRequest;
  try {
    let frame = await fetchFrame();
    if (hasView && frame.cells.ids.some((id) => !cells.has(id))) frame = await fetchFrame({ outlines: 1 });
    if (request !== newestRequest) return;
    element("offline").hidden = true;
    if (element("panel").shown !== frame.panel) element("panel").innerHTML = element("panel").shown = frame.panel;
    drawClock(frame);
    if (hasView) {
      drawCells(frame.cells, frame.outlines);
      drawOverlays(frame);
    } else if (frame.bounds) {
      hasView = true;
      map.fitBounds(frame.bounds, { padding: [12, 12] });
    }
  } catch {
    element("offline").hidden = false;
  }
  if (request === newestRequest) timer = setTimeout(refresh, settings.refresh * 1000);
}

function moveTo(next) {
  position = next;
  refresh();
}

for (const step of SCALE) {
  const swatch = element("scale").appendChild(document.createElement("li"));
  swatch.style.background = step.colour;
  swatch.append(text(step.label));
}
slider.oninput = () => {
  const index = Number(slider.value);
  moveTo(index === steps.length ? "ahead" : index === steps.length - 1 ? "live" : steps[index].at);
};
element("now").onclick = () => moveTo("live");
map.on("moveend", refresh);
refresh();
