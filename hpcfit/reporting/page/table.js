const tableBody = document.querySelector("#plants tbody");
const headings = [...document.querySelectorAll("#plants th")];
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function sortBy(heading, column) {
  const isText = heading.classList.contains("text") && !tableBody.rows[0].cells[column].dataset.order;
  const before = heading.getAttribute("aria-sort");
  const descends = before ? before === "ascending" : !isText;
  const key = (row) => row.cells[column].dataset.order ?? row.cells[column].textContent;
  const compare = (a, b) => (isText ? a.localeCompare(b) : (Number(a) || 0) - (Number(b) || 0));
  tableBody.append(...[...tableBody.rows].sort((a, b) => (descends ? -1 : 1) * compare(key(a), key(b))));
  for (const other of headings) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descends ? "descending" : "ascending");
}

function filterRows() {
  const [words, grade] = [plain(byId("filter").value.trim()), byId("grade").value];
  const rows = [...tableBody.rows];
  for (const row of rows) {
    const matches = plain(row.cells[0].textContent).includes(words) || row.dataset.plant === words;
    row.hidden = !matches || (grade !== "" && row.dataset.grade !== grade);
  }
  byId("shown").textContent = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
}

headings.forEach((heading, column) => (heading.onclick = () => sortBy(heading, column)));
byId("filter").oninput = byId("grade").onchange = filterRows;
for (const row of tableBody.rows) {
  row.onclick = () => showPlant(row.dataset.plant);
  row.onkeydown = (event) => void (event.key === "Enter" && row.click());
}
filterRows();
showPlant(tableBody.rows[0].dataset.plant);
