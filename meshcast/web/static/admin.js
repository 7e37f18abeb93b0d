// Conveniences for the set-up and the settings pages. Their forms also work without this script.
for (const form of document.querySelectorAll("form[method=post]")) {
  form.addEventListener("submit", (event) => {
    const isRefused = form.dataset.confirm && !confirm(form.dataset.confirm);
    if (isRefused || form.ariaBusy) event.preventDefault();
    else if (!("download" in form.dataset)) form.ariaBusy = "true";
  });
  addEventListener("pageshow", () => (form.ariaBusy = null)); // after the Back button
}

for (const input of document.querySelectorAll("[data-submit]")) {
  input.onchange = () => input.form.requestSubmit();
  input.ondragenter = () => input.parentNode.classList.add("over");
  input.ondragleave = () => input.parentNode.classList.remove("over");
}
for (const input of document.querySelectorAll("[data-absolute]")) input.value = new URL(input.value, location.href);
for (const input of document.querySelectorAll("[readonly]")) input.onfocus = () => input.select();

for (const bar of document.querySelectorAll("[data-job]")) {
  const progress = bar.querySelector("progress");
  const poll = async () => {
    const response = await fetch(bar.dataset.job).catch(() => null);
    const job = response?.ok ? await response.json() : { done: response?.status === 404, share: 0 };
    if (job.done && "reload" in bar.dataset) return location.reload();
    if (job.done) bar.querySelector("small").textContent = bar.dataset.done;
    if (job.done || job.share) progress.value = job.done ? 1 : job.share;
    else progress.removeAttribute("value");
    if (!job.done) setTimeout(poll, 400);
  };
  poll();
}

const guessed = document.querySelector("form[data-guess]");
if (guessed) {
  const { timezone, country } = guessed.elements;
  const byLanguage = new Intl.Locale(navigator.language).maximize().region;
  timezone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
  timezone.onchange = () => {
    country.value = timezone.selectedOptions[0]?.dataset.country || country.value || byLanguage;
    country.dispatchEvent(new Event("change"));
  };
  timezone.onchange();
}

for (const region of document.querySelectorAll("[data-regions]")) {
  const { country } = region.form.elements;
  const byCountry = JSON.parse(region.dataset.regions);
  const fill = (chosen) => {
    const codes = byCountry[country.value] ?? [];
    region.replaceChildren(...["", ...codes].map((code) => new Option(code || "–", code, false, code === chosen)));
    region.disabled = !codes.length;
  };
  country.addEventListener("change", () => fill(""));
  fill(region.value);
}

for (const button of document.querySelectorAll("[data-locate]")) {
  const { lat, lon } = button.form.elements;
  lat.onchange = () => {
    const pair = lat.value.match(/^\s*(-?\d+\.\d+)[,\s]+(-?\d+\.\d+)\s*$/);
    if (pair) [lat.value, lon.value] = pair.slice(1);
  };
  button.hidden = !isSecureContext; // browsers give a position only over HTTPS or on localhost
  button.onclick = () =>
    navigator.geolocation.getCurrentPosition(({ coords }) => {
      lat.value = coords.latitude.toFixed(5);
      lon.value = coords.longitude.toFixed(5);
    });
}
