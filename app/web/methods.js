export function render({model}) {
  const group = document.createElement("div")
  group.className = "chips"
  group.role = "group"
  group.ariaLabel = "Methods"
  const names = Object.keys(model.colours)
  for (const name of names) {
    const chip = group.appendChild(document.createElement("button"))
    chip.textContent = name
    chip.style.setProperty("--colour", model.colours[name])
    chip.onclick = () => {
      const chosen = names.filter((other) => model.value.includes(other) !== (other === name))
      if (chosen.length) model.value = chosen
    }
  }
  function show() {
    for (const chip of group.children) chip.ariaPressed = model.value.includes(chip.textContent)
  }
  model.on("value", show)
  show()
  return group
}
