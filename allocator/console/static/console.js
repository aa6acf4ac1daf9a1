// Conveniences only: but for its charts, every page works without scripts.

for (const input of document.querySelectorAll("input[data-most]")) {
  input.addEventListener("change", () => {
    const size = [...input.files].reduce((total, file) => total + file.size, 0);
    input.setCustomValidity(size > Number(input.dataset.most) ? input.dataset.tooLarge : "");
    input.reportValidity();
  });
}

document.addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
  if (event.target.hasAttribute("aria-busy")) event.preventDefault();
  event.target.setAttribute("aria-busy", "true");
});
addEventListener("pageshow", () => {
  document.querySelectorAll("[aria-busy]").forEach((form) => form.removeAttribute("aria-busy"));
});

// A confirmation stores the reading that is shown, so a correction must be read first.
document.querySelector("#reading")?.addEventListener("input", () => {
  document.querySelectorAll(".confirm button").forEach((button) => (button.disabled = true));
  document.querySelector("#read-first")?.removeAttribute("hidden");
});

// A chart that was drawn while folded away has yet to learn its width.
document.addEventListener("toggle", () => dispatchEvent(new Event("resize")), true);

async function follow() {
  const response = await fetch(location.href).catch(() => null);
  if (response?.status !== 202) return location.reload();
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  document.querySelector("#progress").replaceChildren(...page.querySelector("#progress").childNodes);
  setTimeout(follow, 500);
}
if (document.querySelector("#progress")) setTimeout(follow, 300);
