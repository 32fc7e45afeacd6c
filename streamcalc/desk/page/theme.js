// Light or dark: as the system has it, until the user chooses.

export function offerThemes(button) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const other = () =>
    (localStorage.theme ?? (system.matches ? "dark" : "light")) === "dark" ? "light" : "dark";
  const apply = () => {
    document.documentElement.dataset.theme = localStorage.theme ?? "";
    button.textContent = other() === "dark" ? "Dark theme" : "Light theme";
  };
  button.addEventListener("click", () => {
    localStorage.theme = other();
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
