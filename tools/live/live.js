// Adds a button that turns a page's cells into editors, run by this Jupyter server.
const token = document.currentScript.dataset.token;

function loadThebe() {
  return new Promise((onload, onerror) => {
    const script = document.createElement("script");
    document.head.append(Object.assign(script, { src: "/thebe/index.js", onload, onerror }));
  });
}

async function goLive(cells) {
  for (const cell of cells) {
    cell.querySelectorAll("details").forEach((folded) => (folded.open = true));
    cell.querySelectorAll(".copybtn, .cell_output img, .cell_output .output").forEach((part) => part.remove());
    cell.querySelector(".cell_input pre").setAttribute("data-executable", "true");
  }
  await loadThebe();
  // Thebe would fetch MathJax 2 from outside. No output needs it, so it gets a blank.
  window.MathJax = Object.assign(window.MathJax ?? {}, { Hub: { Config() {}, Configured() {}, Queue() {}, Register: { StartupHook() {} } } });
  const { notebook } = await thebe.bootstrap({
    useBinder: false,
    requestKernel: true,
    mountRestartButton: false,
    mountRestartAllButton: false,
    mathjaxUrl: "data:text/javascript,//",
    savedSessionOptions: { enabled: false },
    kernelOptions: { kernelName: "python3", path: `/${crypto.randomUUID()}.ipynb` },
    serverSettings: { baseUrl: location.origin, wsUrl: `ws://${location.host}`, token, appendToken: true },
  });
  addEventListener("pagehide", () => {
    const headers = { Authorization: `token ${token}` };
    fetch(`/api/sessions/${thebe.session.id}`, { method: "DELETE", headers, keepalive: true });
  });
  await notebook.executeAll();
}

const cells = [...document.querySelectorAll("div.cell:has(.cell_input pre)")];
if (cells.length) {
  const button = document.createElement("button");
  Object.assign(button, { id: "go-live", className: "btn btn-primary", textContent: "Edit and run the cells" });
  button.onclick = async () => {
    Object.assign(button, { disabled: true, textContent: "Running the page…" });
    try {
      await goLive(cells);
      button.textContent = "Live: edit a cell and press its run button";
    } catch (error) {
      button.textContent = `No kernel: is make live still running? (${error})`;
    }
  };
  document.querySelector("article h1").after(button);
}
