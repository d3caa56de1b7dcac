// Conveniences only. Every page is whole as the server sends it, and works without this script.

const REFRESH_MILLISECONDS = 2000;

function offerCopying(page) {
    for (const button of page.querySelectorAll("[data-copy]"))
        button.hidden = false;
}

offerCopying(document);
document.addEventListener("click", async ({target: button}) => {
    if (!button.matches("[data-copy]"))
        return;
    await navigator.clipboard.writeText(button.closest(".command, .card").querySelector("code, pre").textContent);
    button.textContent = "Copied";
    setTimeout(() => { button.textContent = "Copy"; }, 1500);
});

// A long operation shows that it is running, and is not sent twice. After a download the page stays.
for (const form of document.querySelectorAll("form:not([data-downloads])")) {
    form.addEventListener("submit", (event) => {
        if (form.hasAttribute("aria-busy"))
            event.preventDefault();
        form.setAttribute("aria-busy", "true");
    });
    addEventListener("pageshow", () => form.removeAttribute("aria-busy"));
}

// A browser offers hints for a field's whole text, so in a list each is put after the items that are there.
for (const field of document.querySelectorAll("[data-several]")) {
    const hints = [...field.list.options].map((option) => [option, option.value]);
    const follow = () => {
        const items = field.value.match(/^.*,\s*/)?.[0] ?? "";
        for (const [option, name] of hints)
            option.value = items + name;
    };
    field.addEventListener("input", follow);
    follow();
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

// Only what differs is replaced, so that the focus, a selection and half-typed text stay.
function update(part, fresh) {
    if (part.nodeName === "DETAILS" && fresh.nodeName === "DETAILS")
        fresh.open = part.open;
    if (part.isEqualNode(fresh))
        return;
    if (!part.cloneNode().isEqualNode(fresh.cloneNode())) {
        part.replaceWith(fresh);
        return;
    }
    const [children, wanted] = [[...part.childNodes], [...fresh.childNodes]];
    children.forEach((child, index) => (index < wanted.length ? update(child, wanted[index]) : child.remove()));
    part.append(...wanted.slice(children.length));
}

// Takes the live part from a fresh copy of the page. False if there is none to be had.
async function refresh(patience) {
    try {
        const answer = await fetch(location.href, {signal: AbortSignal.timeout(patience)});
        if (answer.redirected) {
            location.reload();
            return true;
        }
        const page = new DOMParser().parseFromString(await answer.text(), "text/html");
        offerCopying(page);
        update(document.getElementById("live"), page.getElementById("live"));
        return true;
    } catch {
        return false;
    }
}

// A page that is dear to make is asked for less often, and given longer.
let cost = performance.getEntriesByType("navigation")[0].responseEnd;
while (document.getElementById("live")) {
    await new Promise((resolve) => setTimeout(resolve, Math.max(REFRESH_MILLISECONDS, 4 * cost)));
    if (document.hidden)
        continue;
    const began = performance.now();
    const answered = await refresh(Math.ceil(2 * Math.max(REFRESH_MILLISECONDS, 2 * cost)));
    document.getElementById("silent").hidden = answered;
    if (answered)
        cost = performance.now() - began;
}
