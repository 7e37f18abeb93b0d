// Drawing and editing zones. It runs after map.js, and uses its `map`, `above` and `element`.
const form = element("zone");
const draft = L.polygon([], { renderer: above, className: "draft", interactive: false }).addTo(map);
let corners = []; // draggable markers
let isRedrawn = false; // an outline that was not touched is not sent, so it keeps any holes and parts

function showDraft(redrawn) {
  isRedrawn = redrawn;
  draft.setLatLngs(corners.map((corner) => corner.getLatLng()));
}

function addCorner(position) {
  const icon = L.divIcon({ className: "corner", iconSize: 18 });
  corners.push(L.marker(position, { icon, draggable: true, keyboard: false }).on("drag", () => showDraft(true)).addTo(map));
  showDraft(true);
}

function setEditing(isEditing) {
  for (const corner of corners) corner.remove();
  corners = [];
  showDraft(false);
  form.hidden = !isEditing;
  element("tools").hidden = isEditing;
  element("refused").hidden = element("remove").hidden = true;
  element("map").classList.toggle("drawing", isEditing);
  map.invalidateSize();
  if (isEditing && !hasView) map.fitWorld();
  (isEditing ? element("map") : element("draw")).focus();
}

async function send(action, fields) {
  const response = await fetch(`./settings/zones/${action}`, { method: "POST", body: new URLSearchParams(fields) });
  if (response.ok) return location.reload();
  element("refused").textContent = (await response.json()).detail;
  element("refused").hidden = false;
}

element("draw").onclick = () => setEditing(true);
element("edit").onchange = ({ target }) => {
  const { capacity, shape } = target.selectedOptions[0].dataset;
  const outline = JSON.parse(shape);
  setEditing(true);
  form.elements.was.value = form.elements.name.value = target.value;
  form.elements.capacity.value = capacity;
  if (outline.type === "Polygon") outline.coordinates[0].slice(0, -1).forEach(([lon, lat]) => addCorner([lat, lon]));
  showDraft(false);
  element("remove").hidden = false;
  map.fitBounds(L.geoJSON(outline).getBounds().pad(0.5));
  target.value = "";
};
map.on("click", ({ latlng }) => form.hidden || addCorner(latlng));
map.on("keypress", ({ originalEvent }) => form.hidden || originalEvent.key !== "Enter" || addCorner(map.getCenter()));
element("back").onclick = () => {
  corners.pop()?.remove();
  showDraft(true);
};
form.onreset = () => {
  form.elements.was.value = "";
  setEditing(false);
};
form.onsubmit = (event) => {
  event.preventDefault();
  const points = corners.map((corner) => corner.getLatLng().wrap()).map(({ lat, lng }) => [lng, lat]);
  send("save", [...new FormData(form), ["corners", isRedrawn ? JSON.stringify(points) : ""]]);
};
element("remove").onclick = ({ target }) => confirm(target.dataset.confirm) && send("remove", new FormData(form));
element("baseMap").onclick = ({ target }) => send("base-map", { show: target.dataset.show });
