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

/** Return a picture as a file that stands alone: it has a size, a title, and a caption that says what run it shows. */
function standalone(node, title, caption) {
  const [{ width, height }, margin] = [node.viewBox.baseVal, 12];
  const [heading, lines] = [wrapped(title, width / 1.4), wrapped(caption, width)];
  const top = 17 * heading.length + 14 * lines.length + 8;
  const size = { width: width + 2 * margin, height: Math.ceil(height + top + 2 * margin) };
  const drawing = svg("g", { transform: `translate(0 ${top})` }, [...node.cloneNode(true).children]);
  drawing.querySelectorAll(".passing").forEach((mark) => mark.remove());
  const page = filled(picture(size.width, size.height, title, size), {}, [svg("g", { transform: `translate(${margin} ${margin})` },
    heading.map((line, at) => label(0, 12 + 17 * at, line, "start", { "font-size": 13, "font-weight": "bold", fill: "black" })),
    lines.map((line, at) => label(0, 17 * heading.length + 11 + 14 * at, line)), drawing)]);
  page.prepend(svg("title", {}, title), svg("desc", {}, caption));
  // XML cannot hold control characters, which a name might.
  return new XMLSerializer().serializeToString(page).replace(/[\0-\x08\v\f\x0e-\x1f\ufffe\uffff]/g, "\ufffd");
}

/** Buttons for the picture that `holder` shows when one is pressed, with its `caption()`, and for the `rows()` behind it. */
function savers(title, holder, caption, rows) {
  const stem = title.toLowerCase().replace(/[^a-z0-9]+/g, "-").replace(/^-|-$/g, "");
  return html("span", { class: "savers" },
    button("Save SVG", () => download(`${stem}.svg`, "image/svg+xml", standalone(holder.querySelector("svg"), title, caption()))),
    button("Save CSV", () => download(`${stem}.csv`, "text/csv", csvOf(rows()))));
}
