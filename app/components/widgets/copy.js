export function render({model}) {
  const button = document.createElement("button")
  button.className = "outlined"
  button.textContent = model.label
  button.onclick = () => copyText(model.text, button)
  const show = () => { button.disabled = !model.text }
  model.on("text", show)
  show()
  return button
}
