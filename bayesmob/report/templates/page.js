"use strict";

document.getElementById("find-counter")?.addEventListener("input", (event) => {
  const wanted = event.target.value.toLowerCase();
  for (const card of document.querySelectorAll(".card")) {
    const found = card.querySelector("h4").textContent.toLowerCase().includes(wanted);
    // Cards above the box stay where they are, so that the box does not move while one types.
    if (card.closest("details")) card.hidden = !found;
    else card.style.opacity = found ? "" : "0.3";
  }
});
