// The map: it picks out the routes of a clicked row, and lays street tiles under them if the report has a server.
"use strict";

// `chart.routes` has each route's x, y and tips. The last trace is kept empty for those that are picked out.
function routePicker(plot, chart) {
  const picked = chart.data.length - 1, others = [...Array(picked).keys()];
  const reset = element("button", {textContent: "Show all routes", hidden: true});
  const joined = (routes, part) => routes.flatMap(route => [...part(route), null]);
  const around = values => {
    const known = values.filter(value => value !== null), low = Math.min(...known), high = Math.max(...known);
    const margin = 0.2 * (high - low) || 0.005;
    return [low - margin, high + margin];
  };

  async function show(indices) {
    const routes = indices.map(index => chart.routes[index]);
    const x = joined(routes, route => route.x), y = joined(routes, route => route.y);
    const text = joined(routes, route => route.x.map((_, stop) => (stop && routes.length === 1 ? String(stop) : "")));
    document.querySelectorAll("tr[aria-selected]").forEach(row => row.removeAttribute("aria-selected"));
    reset.hidden = !routes.length;
    Object.assign(plot.data[picked], {x, y, text, hovertext: joined(routes, route => route.tips)});
    others.forEach(index => { plot.data[index].opacity = routes.length ? 0.12 : 1; });
    const view = routes.length ? {"xaxis.range": around(x), "yaxis.range": around(y)}
      : {"xaxis.autorange": true, "yaxis.autorange": true};
    await Plotly.update(plot, {}, view);
    await Plotly.redraw(plot);
    plot.parentElement.scrollIntoView({block: "nearest"});
  }

  reset.addEventListener("click", () => show([]));
  plot.after(reset);
  return show;
}

// The tiles are the usual web Mercator ones. Each is placed between its own latitudes, so the error stays within one.
function followWithTiles(plot, address) {
  const MOST_LATITUDE = 85, MOST_ZOOM = 19, TILE_PIXELS = 256, MOST_TILES = 64;
  let shown = "";

  function lay() {
    const [west, east] = plot.layout.xaxis.range;
    const [south, north] = plot.layout.yaxis.range.map(y => Math.max(-MOST_LATITUDE, Math.min(MOST_LATITUDE, y)));
    const zoom = Math.max(0, Math.min(MOST_ZOOM, Math.round(Math.log2(360 / (east - west) * plot.clientWidth / TILE_PIXELS))));
    const across = 2 ** zoom;
    const column = longitude => Math.floor((longitude + 180) / 360 * across);
    const row = latitude => Math.floor((1 - Math.asinh(Math.tan(latitude * Math.PI / 180)) / Math.PI) / 2 * across);
    const top = y => Math.atan(Math.sinh(Math.PI * (1 - 2 * y / across))) * 180 / Math.PI;
    const images = [];
    for (let x = column(west); x <= column(east) && images.length < MOST_TILES; x++) {
      for (let y = row(north); y <= row(south); y++) {
        images.push({
          source: address.replace("{z}", zoom).replace("{x}", (x % across + across) % across).replace("{y}", y),
          x: x / across * 360 - 180, y: top(y), sizex: 360 / across, sizey: top(y) - top(y + 1),
          xref: "x", yref: "y", sizing: "stretch", layer: "below", opacity: 0.6,
        });
      }
    }
    const wanted = images.map(image => image.source).join();
    if (wanted !== shown) {
      shown = wanted;
      Plotly.relayout(plot, {images});
    }
  }

  plot.on("plotly_afterplot", () => setTimeout(lay));
  lay();
}
