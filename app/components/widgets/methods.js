export function render({model, el}) {
  const several = Array.isArray(model.value)
  const isOn = (name) => several ? model.value.includes(name) : model.value === name
  const group = document.createElement("div")
  group.className = "chips"
  group.role = "group"
  group.ariaLabel = several ? "Methods" : "Method"
  // In the top layer, where no sidebar clips it, and beside the chips, so that it hides none.
  const tip = Object.assign(document.createElement("div"), {className: "tip", popover: "manual", role: "tooltip"})
  el.append(group, tip)

  const hideTip = () => tip.isConnected && tip.togglePopover(false)
  function showTip(name) {
    const title = Object.assign(document.createElement("b"), {textContent: name})
    tip.replaceChildren(title, ` ${model.summaries[name]}`)
    tip.togglePopover(true)
    const {left, top, bottom} = group.getBoundingClientRect()
    const fitsBelow = bottom + tip.offsetHeight < innerHeight
    tip.style.left = `${Math.min(left, innerWidth - tip.offsetWidth - 8)}px`
    tip.style.top = `${fitsBelow ? bottom : top - tip.offsetHeight}px`
  }
  group.onkeydown = (event) => {
    if (event.key !== "Escape" || !tip.matches(":popover-open")) return
    event.preventDefault()  // an enlarged card stays so
    hideTip()
  }

  function showChips() {
    const names = Object.keys(model.colours)
    hideTip()
    group.replaceChildren()
    for (const name of names) {
      const chip = group.appendChild(document.createElement("button"))
      chip.textContent = name
      chip.style.setProperty("--colour", model.colours[name])
      chip.ariaDescription = model.summaries[name]
      chip.onpointerenter = () => showTip(name)
      chip.onfocus = () => chip.matches(":focus-visible") && showTip(name)
      chip.onpointerleave = chip.onblur = hideTip
      chip.onclick = () => {
        const chosen = several ? names.filter((other) => isOn(other) !== (other === name)) : name
        if (chosen.length) model.value = chosen
      }
    }
    showValue()
  }

  function showValue() {
    for (const chip of group.children) chip.ariaPressed = isOn(chip.textContent)
  }
  model.on("colours", showChips)
  model.on("value", showValue)
  showChips()
}
