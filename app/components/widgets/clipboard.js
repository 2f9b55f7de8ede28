// Prepended to the scripts that copy.
async function copyText(text, button) {
  if (navigator.clipboard) {
    await navigator.clipboard.writeText(text)
  } else {
    // A class served over plain HTTP has no clipboard API.
    const area = document.body.appendChild(document.createElement("textarea"))
    area.value = text
    area.select()
    document.execCommand("copy")
    area.remove()
    button.focus()
  }
  button.dataset.label ??= button.textContent
  button.textContent = "Copied"
  setTimeout(() => { button.textContent = button.dataset.label }, 1500)
}
