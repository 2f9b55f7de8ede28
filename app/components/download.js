// Prepended to the scripts that hand the visitor a file.
function download(name, content) {
  const href = URL.createObjectURL(content instanceof Blob ? content : new Blob([content]))
  Object.assign(document.createElement("a"), {href, download: name}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

function decoded(base64) {
  const binary = atob(base64)
  return new Uint8Array(binary.length).map((_, index) => binary.charCodeAt(index))
}

// What `Component.download` sends.
const receive = ({name, text, base64}) => download(name, text ?? decoded(base64))
