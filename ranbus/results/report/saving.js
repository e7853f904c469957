// Saving a picture and its data.

function download(name, type, text) {
  const link = html("a", { download: name });
  link.href = URL.createObjectURL(new Blob([text], { type }));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

/** A spreadsheet must not take a name for a formula. The mark at the start says that it is UTF-8. */
function csvOf(rows) {
  const cell = (value) => (typeof value === "string" ? `"${value.replace(/^(?=\s*=|[-+@\t\r])/, "'").replaceAll('"', '""')}"` : value ?? "");
  return `\ufeff${rows.map((row) => row.map(cell).join(",")).join("\r\n")}\r\n`;
}

/** Buttons for the picture that `holder` shows when one is pressed, and for the `rows()` behind it. */
function savers(title, holder, rows) {
  const stem = title.toLowerCase().replace(/[^a-z0-9]+/g, "-").replace(/^-|-$/g, "");
  // XML cannot hold control characters, which a name might.
  const drawing = () => new XMLSerializer().serializeToString(holder.querySelector("svg")).replace(/[\0-\x08\v\f\x0e-\x1f]/g, "\ufffd");
  return html("span", { class: "savers" },
    button("Save SVG", () => download(`${stem}.svg`, "image/svg+xml", drawing())),
    button("Save CSV", () => download(`${stem}.csv`, "text/csv", csvOf(rows()))));
}
