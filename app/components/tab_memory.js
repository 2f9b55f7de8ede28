// Prepended to the scripts that remember the visitor's work from one page of a tab to the next.
// The pages of one site share a folder, which tells it from another behind the same proxy.
const SITE = `twistlab ${new URL(".", location).pathname}`

// A browser may be set to refuse all storage. Then only the links carry the work.
function recall(key) {
  try {
    return sessionStorage.getItem(SITE + key) ?? ""
  } catch {
    return ""
  }
}

function remember(key, work) {
  try {
    sessionStorage.setItem(SITE + key, work)
  } catch {}
}

const fileOf = (work) => new URLSearchParams(work).get("file")
