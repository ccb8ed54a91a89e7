// The button that prints a period's report.
"use strict";

const printing = document.getElementById("print");
printing.hidden = false;
printing.addEventListener("click", () => window.print());
