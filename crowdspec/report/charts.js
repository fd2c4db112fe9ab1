// Brings the page to life: first the tables, and then the charts one by one, so that it can be read meanwhile.
"use strict";

(async () => {
  const {blocks, tiles} = JSON.parse(document.getElementById("data").textContent);
  const sections = [...document.querySelectorAll("section")];
  let showRoutes = () => {};
  blocks.forEach((block, index) => block.rows.length && makeTable(sections[index], block, routes => showRoutes(routes)));
  for (const [index, {chart}] of blocks.entries()) {
    if (!chart) continue;
    await new Promise(resolve => setTimeout(resolve));
    const plot = sections[index].querySelector(".chart"), isMap = Boolean(chart.routes);
    // Only buttons that work within the page are offered.
    const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
    const options = {responsive: true, displaylogo: false, scrollZoom: isMap, modeBarButtons};
    await Plotly.newPlot(plot, chart.data, chart.layout, isMap ? {...options, displayModeBar: true} : options);
    if (isMap) showRoutes = routePicker(plot, chart);
    if (isMap && tiles) followWithTiles(plot, tiles);
  }
  document.body.dataset.ready = "true";
})();
