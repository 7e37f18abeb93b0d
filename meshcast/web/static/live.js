// Keeps #live current by fetching this page again. A hidden tab fetches nothing until it is shown.
let timer;
// Compared with the server's last answer, not with the page, where a reader may have hidden a series.
let lastHtml = document.getElementById("live").outerHTML;

async function refresh() {
  clearTimeout(timer);
  const shown = document.getElementById("live");
  if (!document.hidden) {
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
      if (response.status === 401) return location.reload();
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      const fresh = page.getElementById("live");
      if (fresh.outerHTML !== lastHtml) {
        lastHtml = fresh.outerHTML;
        shown.replaceWith(fresh);
      }
      document.getElementById("offline").hidden = true;
    } catch {
      document.getElementById("offline").hidden = false;
    }
  }
  timer = setTimeout(refresh, shown.dataset.refresh * 1000);
}

document.addEventListener("visibilitychange", refresh);
timer = setTimeout(refresh, 1000);
