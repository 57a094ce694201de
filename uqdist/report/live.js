let version = "";

async function refresh() {
  let reached = false;
  try {
    const answer = await fetch("body" + location.search, { headers: { "If-None-Match": version }, cache: "no-store" });
    reached = answer.ok || answer.status === 304;
    if (answer.ok) {
      document.querySelector("main").innerHTML = await answer.text();
      version = answer.headers.get("ETag");
    }
  } catch {
    // The banner says so.
  }
  document.getElementById("offline").hidden = reached;
  setTimeout(refresh, 1500);
}

refresh();
