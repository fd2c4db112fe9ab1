// Tables that sort and filter. Cells are set only through textContent, so that no text becomes markup.
"use strict";

const ROWS_AT_ONCE = 100;
const FEWEST_ROWS_TO_FILTER = 8;
const collator = new Intl.Collator("en", {numeric: true});

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function onActivation(target, act) {
  target.tabIndex = 0;
  target.addEventListener("click", act);
  target.addEventListener("keydown", event => event.key === "Enter" && act());
}

function cellText(cell) {
  return typeof cell === "string" ? cell : cell[0];
}

// A figure sorts by its first number. A cell with nothing to sort by gives null.
function sortKey(cell, isFigure) {
  if (typeof cell !== "string") return cell[1];
  if (!isFigure) return cell || null;
  const number = cell.replaceAll(",", "").match(/-?\d+(\.\d+)?(e[-+]?\d+)?/);
  return number && Number(number[0]);
}

function makeTable(section, {rows, routes}) {
  const headings = [...section.querySelectorAll("th")];
  const isFigure = headings.map(heading => heading.classList.contains("figure"));
  const filter = element("input", {type: "search", placeholder: "Filter", ariaLabel: "Filter the rows"});
  const count = element("span"), more = element("button", {textContent: "Show more"});
  const order = rows.map((_, index) => index);
  let most = ROWS_AT_ONCE;

  function rowElement(index) {
    const row = element("tr");
    row.append(...rows[index].map(cellText).map((textContent, column) => {
      const className = isFigure[column] ? "figure" : textContent.length > 19 ? "long" : "short";
      return element("td", {textContent, className});
    }));
    if (routes[index]?.length) {
      row.className = "link";
      onActivation(row, () => {
        const wasChosen = row.ariaSelected === "true";
        showRoutes(wasChosen ? [] : routes[index]);
        row.ariaSelected = String(!wasChosen);
      });
    }
    return row;
  }

  function draw() {
    const words = filter.value.toLowerCase().split(/\s+/);
    const kept = order.filter(index => {
      const text = rows[index].map(cellText).join(" ").toLowerCase();
      return words.every(word => text.includes(word));
    });
    section.querySelector("tbody").replaceChildren(...kept.slice(0, most).map(rowElement));
    count.textContent = `${Math.min(most, kept.length)} of ${kept.length.toLocaleString("en")} rows`;
    more.hidden = kept.length <= most;
  }

  headings.forEach((heading, column) => onActivation(heading, () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const keys = rows.map(row => sortKey(row[column], isFigure[column]));
    headings.forEach(other => other.removeAttribute("aria-sort"));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    order.sort((first, second) => {
      const [a, b] = [keys[first], keys[second]];
      if (a === null || b === null) return (a === null) - (b === null);
      return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
    });
    draw();
  }));
  filter.addEventListener("input", draw);
  more.addEventListener("click", () => { most *= 4; draw(); });
  if (rows.length >= FEWEST_ROWS_TO_FILTER) {
    const tools = element("div", {className: "tools"});
    tools.append(filter, count, more);
    section.querySelector(".scroll").before(tools);
  }
  draw();
}

const {blocks, tiles} = JSON.parse(document.getElementById("data").textContent);
const sections = [...document.querySelectorAll("section")];
let showRoutes = () => {};  // until there is a map
blocks.forEach((block, index) => block.rows.length && makeTable(sections[index], block));
