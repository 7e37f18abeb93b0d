// Makes the server's charts interactive: hover values, zooming, hiding a series, choosing a chart.
// The listeners are on the document, so they also serve charts that a live update has replaced.
// Places on the x axis are in percent of the whole axis, as in the chart's `data-hover`.
(() => {
  const LEAST_DRAG_PIXELS = 12; // anything shorter is a click or a tap
  const ZOOMED_LABEL_PIXELS = 150; // the room that a label with a date and a time needs
  const NARROW_PIXELS = 350;
  const MARGIN_PIXELS = 8;

  const cursor = document.body.appendChild(create("div", { className: "chart-cursor", hidden: true }));
  const tooltip = document.body.appendChild(create("div", { className: "chart-tooltip", hidden: true, role: "status" }));
  const states = new WeakMap();
  let drag = null;

  function create(tag, properties) {
    return Object.assign(document.createElement(tag), properties);
  }

  function clamp(value, low, high) {
    return Math.max(low, Math.min(high, value));
  }

  // The chart around an element: its data, the visible part of its x axis, and the point last shown.
  function chartOf(element) {
    const figure = element.closest(".chart");
    if (!states.has(figure)) {
      const plot = figure.querySelector(".plot");
      const keys = [...figure.querySelectorAll(".key [aria-pressed]")];
      states.set(figure, { ...JSON.parse(figure.dataset.hover), figure, plot, keys, from: 0, to: 100, point: -1 });
    }
    return states.get(figure);
  }

  function placeAt(chart, clientX) {
    const box = chart.plot.getBoundingClientRect();
    return chart.from + clamp((clientX - box.left) / box.width, 0, 1) * (chart.to - chart.from);
  }

  function shareOfWidth(chart, point) {
    return (chart.x[point] - chart.from) / (chart.to - chart.from);
  }

  function pointsBetween(chart, from, to) {
    return [...chart.x.keys()].filter((point) => chart.x[point] >= from && chart.x[point] <= to);
  }

  function pointsWithValues(chart) {
    return pointsBetween(chart, chart.from, chart.to).filter((point) => chart.values.some((texts) => texts[point]));
  }

  function showCursor(box, left, width) {
    Object.assign(cursor.style, { left: `${left}px`, top: `${box.top}px`, width: `${width}px`, height: `${box.height}px` });
    cursor.hidden = false;
  }

  function hideValues() {
    cursor.hidden = tooltip.hidden = true;
  }

  function showValues(chart, point) {
    if (point === undefined) return hideValues();
    chart.point = point;
    tooltip.replaceChildren(create("strong", { textContent: chart.names[point] }));
    chart.keys.forEach((key, series) => {
      const text = chart.values[series][point];
      if (!text || key.getAttribute("aria-pressed") === "false") return;
      const name = create("span", { className: "key" });
      name.append(...key.cloneNode(true).childNodes);
      tooltip.append(name, create("b", { textContent: text }));
    });
    tooltip.hidden = false;

    const box = chart.plot.getBoundingClientRect();
    const x = box.left + shareOfWidth(chart, point) * box.width;
    const width = tooltip.offsetWidth;
    const beside = x > box.left + box.width / 2 ? x - width - MARGIN_PIXELS : x + MARGIN_PIXELS;
    const rightmost = document.documentElement.clientWidth - width - MARGIN_PIXELS;
    tooltip.style.left = `${clamp(beside, MARGIN_PIXELS, rightmost)}px`;
    // On a phone it would cover most of the chart, so there it goes above.
    const top = box.width < NARROW_PIXELS ? box.top - tooltip.offsetHeight : box.top;
    tooltip.style.top = `${Math.max(top, MARGIN_PIXELS)}px`;
    showCursor(box, x, 1);
  }

  function showNearest(chart, clientX) {
    const place = placeAt(chart, clientX);
    const distance = (point) => Math.abs(chart.x[point] - place);
    showValues(chart, pointsWithValues(chart).sort((a, b) => distance(a) - distance(b))[0]);
  }

  function zoom(chart, from, to) {
    const points = pointsBetween(chart, from, to);
    if (points.length < 2) return;
    Object.assign(chart, { from, to });
    const isZoomed = to - from < 100;
    chart.figure.classList.toggle("is-zoomed", isZoomed);
    chart.figure.querySelector(".reset").hidden = !isZoomed;
    chart.plot.querySelector(".marks").setAttribute("viewBox", `${from} 0 ${to - from} 100`);
    labelZoomedAxis(chart, isZoomed ? points : []);
  }

  // The server's labels are for the whole axis, so a part is labelled with its points' names.
  function labelZoomedAxis(chart, points) {
    const labels = chart.plot.querySelector(".zoomed");
    const room = Math.max(2, Math.floor(chart.plot.clientWidth / ZOOMED_LABEL_PIXELS));
    const step = Math.ceil(points.length / room);
    labels.replaceChildren();
    for (let index = Math.floor(step / 2); index < points.length; index += step) {
      const label = labels.appendChild(document.createElementNS(labels.namespaceURI, "text"));
      const share = shareOfWidth(chart, points[index]);
      label.setAttribute("x", `${100 * share}%`);
      label.setAttribute("y", "100%");
      label.setAttribute("dy", 18);
      if (share > 0.85) label.style.textAnchor = "end";
      label.textContent = chart.names[points[index]];
    }
  }

  function isDragging(event) {
    return drag !== null && Math.abs(event.clientX - drag.startX) >= LEAST_DRAG_PIXELS;
  }

  document.addEventListener("pointerdown", (event) => {
    if (!event.target.closest(".plot")) return hideValues();
    const chart = chartOf(event.target);
    showNearest(chart, event.clientX);
    if (event.button === 0 && chart.figure.matches(".zoomable")) drag = { chart, startX: event.clientX };
  });

  document.addEventListener("pointermove", (event) => {
    if (isDragging(event)) {
      const box = drag.chart.plot.getBoundingClientRect();
      const x = clamp(event.clientX, box.left, box.right);
      tooltip.hidden = true;
      showCursor(box, Math.min(x, drag.startX), Math.abs(x - drag.startX));
    } else if (event.target.closest?.(".plot")) {
      showNearest(chartOf(event.target), event.clientX);
    } else {
      hideValues();
    }
  });

  document.addEventListener("pointerup", (event) => {
    if (isDragging(event)) {
      const places = [drag.startX, event.clientX].map((x) => placeAt(drag.chart, x));
      zoom(drag.chart, Math.min(...places), Math.max(...places));
      hideValues();
    }
    drag = null;
  });

  document.addEventListener("pointercancel", () => {
    drag = null;
    hideValues();
  });
  document.addEventListener("scroll", hideValues, true);

  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || !event.target.matches(".plot")) return hideValues();
    event.preventDefault();
    const chart = chartOf(event.target);
    const points = pointsWithValues(chart);
    showValues(chart, points[clamp(points.indexOf(chart.point) + step, 0, points.length - 1)]);
  });

  document.addEventListener("click", (event) => {
    const button = event.target.closest(".chart .key button");
    if (!button) return;
    const chart = chartOf(button);
    if (button.matches(".reset")) return zoom(chart, 0, 100);
    const shown = button.getAttribute("aria-pressed") === "false";
    button.setAttribute("aria-pressed", shown);
    chart.plot.querySelectorAll(".marks g")[chart.keys.indexOf(button)].toggleAttribute("hidden", !shown);
  });

  document.addEventListener("change", ({ target }) => {
    if (!target.matches(".chart-choice select")) return;
    target.parentElement.querySelectorAll(".chart").forEach((figure, index) => {
      figure.hidden = index !== target.selectedIndex;
    });
  });
})();
