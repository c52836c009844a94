// Sorting the table of assets by any column. A served page keeps the order as new figures come.

let order = null;

function sortAssets() {
  const table = document.getElementById("assets");
  const headings = [...(table?.tHead.rows[0].cells ?? [])];
  const column = headings.findIndex((heading) => heading.textContent === order?.by);
  if (column < 0) return;
  headings.forEach((heading, i) => (heading.ariaSort = i === column ? order.way : null));
  const sign = order.way === "ascending" ? 1 : -1;
  const rows = [...table.tBodies[0].rows].map((row) => {
    const text = row.cells[column].textContent;
    return { row, text, value: parseFloat(text.replace("−", "-").replaceAll(",", "")) };
  });
  const byName = (a, b) => sign * a.text.localeCompare(b.text, "en", { numeric: true });
  // What is not known comes last either way.
  const byValue = (a, b) => isNaN(a.value) - isNaN(b.value) || sign * (a.value - b.value);
  table.tBodies[0].append(...rows.sort(isName(order.by) ? byName : byValue).map(({ row }) => row));
}

const isName = (heading) => heading === "Asset" || heading === "Venue";

addEventListener("click", ({ target }) => {
  if (!target.matches("button[data-sort]")) return;
  const by = target.textContent;
  const ascending = order?.by === by ? order.way === "descending" : isName(by);
  order = { by, way: ascending ? "ascending" : "descending" };
  sortAssets();
  target.closest(".scrolls").scrollTop = 0;
});
