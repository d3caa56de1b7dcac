// Conveniences of the file browser, which works without them.

for (const all of document.querySelectorAll("[data-ticks-all]")) {
    const boxes = [...all.form.querySelectorAll("[name=choice]")];
    const follow = () => {
        const ticked = boxes.filter((box) => box.checked).length;
        all.checked = ticked === boxes.length;
        all.indeterminate = ticked > 0 && !all.checked;
        for (const button of all.form.querySelectorAll("[name=action]"))
            button.disabled = ticked === 0;
    };
    all.parentElement.hidden = false;
    all.addEventListener("input", () => boxes.forEach((box) => { box.checked = all.checked; }));
    all.form.addEventListener("change", follow);
    addEventListener("pageshow", follow);
    follow();
}
