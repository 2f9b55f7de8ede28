const ROLES = {heading: "heading", info: "status", good: "status", warning: "alert", error: "alert"}

export function render({model}) {
  const block = document.createElement("div")
  function show() {
    block.textContent = model.text
    block.className = `text ${model.kind}`
    block.role = ROLES[model.kind] ?? null
    block.ariaLevel = model.kind === "heading" ? "2" : null
  }
  model.on(["text", "kind"], show)
  show()
  return block
}
