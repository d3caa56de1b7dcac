// Conveniences only. Every page is whole as the server sends it, and works without this script.

const REFRESH_MILLISECONDS = 2000;

for (const button of document.querySelectorAll("[data-copy]")) {
    button.hidden = false;
    button.addEventListener("click", async () => {
        await navigator.clipboard.writeText(button.closest(".command, .card").querySelector("code, pre").textContent);
        button.textContent = "Copied";
        setTimeout(() => { button.textContent = "Copy"; }, 1500);
    });
}

// A long operation shows that it is running, and is not sent twice. After a download the page stays.
for (const form of document.querySelectorAll("form:not([data-downloads])")) {
    form.addEventListener("submit", (event) => {
        if (form.hasAttribute("aria-busy"))
            event.preventDefault();
        form.setAttribute("aria-busy", "true");
    });
    addEventListener("pageshow", () => form.removeAttribute("aria-busy"));
}

// UTF-16 shows by its byte-order mark or, lacking one, by the zero half of the first character.
function decode(bytes) {
    const [first, second] = bytes;
    const encoding = first === 0xff || second === 0 ? "utf-16le" : first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
    return new TextDecoder(encoding, {fatal: true}).decode(bytes);
}

for (const chooser of document.querySelectorAll("[data-fills]")) {
    chooser.hidden = false;
    chooser.addEventListener("change", async () => {
        const area = document.getElementById(chooser.dataset.fills);
        try {
            area.value = decode(new Uint8Array(await chooser.files[0].arrayBuffer()));
        } catch {
            area.value = "";
            alert("That file is not text in UTF-8 or UTF-16. Save it as UTF-8 and choose it again.");
        }
    });
}

function update(part, fresh) {
    if (part.isEqualNode(fresh) || part.contains(document.activeElement))
        return;
    part.className = fresh.className;
    part.replaceChildren(...fresh.childNodes);
}

// Parts marked data-live are taken from a fresh copy of the page.
async function refresh() {
    try {
        const answer = await fetch(location.href, {signal: AbortSignal.timeout(2 * REFRESH_MILLISECONDS)});
        if (answer.redirected) {
            location.reload();
            return;
        }
        const page = new DOMParser().parseFromString(await answer.text(), "text/html");
        for (const part of document.querySelectorAll("[data-live]"))
            update(part, page.getElementById(part.id));
    } catch {
        const health = document.getElementById("health");
        if (!health)
            return;
        health.className = "banner warning";
        health.textContent = "This head does not answer, so what you see may be out of date. Trying again.";
    }
}

while (document.querySelector("[data-live]")) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
    if (!document.hidden)
        await refresh();
}
