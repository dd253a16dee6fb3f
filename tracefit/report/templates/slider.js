// Shows one of the precomputed stops: its readings, and its place on the chart.
(() => {
  const slider = document.getElementById("slider");
  if (!slider) return;
  const stops = JSON.parse(document.getElementById("stops").textContent);
  const cursor = document.getElementById("cursor");

  function show() {
    const stop = stops[slider.value];
    for (const reading of document.querySelectorAll("[data-reading]")) {
      const cell = stop.cells[reading.dataset.reading];
      reading.querySelector(".value").textContent = cell.text;
      reading.querySelector("small").textContent = cell.note;
    }
    for (const end of ["x1", "x2"]) cursor.querySelector("line").setAttribute(end, `${stop.x}%`);
    for (const mark of cursor.querySelectorAll("[data-mark]")) {
      const y = stop.y[mark.dataset.mark];
      mark.setAttribute("cx", `${stop.x}%`);
      mark.setAttribute("cy", `${y ?? 0}%`);
      mark.setAttribute("display", y === null ? "none" : "inline");
    }
    const { load, utilization, mean, p95 } = stop.cells;
    const delay = stop.stable ? `mean response ${mean.text}, p95 ${p95.text}` : "unstable";
    slider.setAttribute("aria-valuetext", `${load.text}: ${utilization.text} utilized, ${delay}`);
    document.getElementById("load").classList.toggle("unstable", !stop.stable);
  }

  slider.addEventListener("input", show);
  document.getElementById("reset").addEventListener("click", () => {
    slider.value = slider.defaultValue;
    show();
  });
  document.getElementById("slider-row").hidden = false;
  cursor.setAttribute("visibility", "visible");
  show();
})();
