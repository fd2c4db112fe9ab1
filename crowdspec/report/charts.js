// Draws the charts one by one, so that the page can be read meanwhile. Each notes when it was done, for the benchmarks.
"use strict";

(async () => {
  for (const [index, {chart}] of blocks.entries()) {
    if (!chart) continue;
    await new Promise(resolve => setTimeout(resolve));
    const plot = sections[index].querySelector(".chart"), isMap = Boolean(chart.routes);
    // Only buttons that work within the page are offered.
    const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
    const options = {responsive: true, displaylogo: false, scrollZoom: isMap, modeBarButtons};
    await Plotly.newPlot(plot, chart.data, chart.layout, isMap ? {...options, displayModeBar: true} : options);
    plot.dataset.drawn = performance.now();
    if (isMap) showRoutes = routePicker(plot, chart);
    if (isMap && tiles) followWithTiles(plot, tiles);
  }
  document.body.dataset.ready = performance.now();
})();
