// Finding RRHs and MVNOs by name.

const FOUND_STYLE = { fill: "none", stroke: "#d6009a", "stroke-width": 2 };

/** Return the indices of the names that equal `typed`, or else of those that contain it in any case. */
function matches(names, typed) {
  const wanted = typed.trim().toLowerCase();
  const tests = [(name) => name === typed, (name) => name.toLowerCase() === wanted, (name) => name.toLowerCase().includes(wanted)];
  const results = wanted ? tests.map((test) => [...names.keys()].filter((at) => test(names[at]))) : [];
  return new Set(results.find((indices) => indices.length));
}

/** A field whose text is kept in `search[noun]`. */
function searchField(noun, search, onChange) {
  const field = html("input", {
    id: `find-${noun.toLowerCase()}`, type: "search", value: search[noun], placeholder: "part of a name", autocomplete: "off",
    input: () => ((search[noun] = field.value), onChange()),
  });
  return html("label", {}, `Find ${noun} `, field);
}

/** Return what a search finds in a slot, as sets of `rrhs` and `mvnos`, with a `text` that says so. */
function searched(run, cluster, slot, search) {
  const [rrhs, mvnos] = [matches(cluster.rrhs.rrh, search.RRH), matches(slot.mvnos.map(({ mvno }) => mvno), search.MVNO)];
  const sentences = [];
  if (rrhs.size === 1 && mvnos.size === 1) sentences.push(`${sliceSentence(cluster.rrhs, slot, ...mvnos, ...rrhs)}.`);
  else for (const [found, noun] of [[rrhs, "RRH"], [mvnos, "MVNO"]]) if (found.size) sentences.push(`${count(found.size, noun)} found.`);
  if (search.RRH.trim() && !rrhs.size) {
    const other = run.clusters.findIndex((one) => one && matches(one.rrhs.rrh, search.RRH).size);
    sentences.push(other < 0 ? "No RRH has such a name." : `No RRH of this cluster has such a name, but one of cluster ${other} has.`);
  }
  if (search.MVNO.trim() && !mvnos.size) {
    sentences.push(`No MVNO${slot.mvnos.length < cluster.mvno_count ? ` among the ${slot.mvnos.length} in this report` : ""} has such a name.`);
  }
  return { rrhs, mvnos, text: sentences.join(" ") };
}
