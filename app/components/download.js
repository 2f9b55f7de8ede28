// Prepended to the scripts that hand the visitor a file.
function download(name, content) {
  const href = URL.createObjectURL(content instanceof Blob ? content : new Blob([content]))
  Object.assign(document.createElement("a"), {href, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}
