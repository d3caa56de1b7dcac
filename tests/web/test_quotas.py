"""The page of quotas."""
from appliance.asking import ask


def test_a_form_sets_a_default_and_its_row_leads_back_to_it(admin, share, administrator):
    admin.nfs("head1", share=share).mkdir("/projects")
    admin.lernas("quota", "set", share, "--path", "projects", "--bytes", "9G")
    administrator.submit(administrator.get("/do/quota/set"),
                         {"share": share, "path": "projects", "each-subdirectory": "yes", "bytes": "2G"})
    page = administrator.get(f"/quotas?matching={share}")
    assert "each new subdirectory" in page.text
    link = next(link for link in page.links if "each-subdirectory=yes" in link)
    form = administrator.get(link)
    assert form.fields["bytes"].startswith("2 G")
    assert "nothing was changed" in administrator.submit(form).text.lower()
    administrator.submit(form, {"bytes": "3G"})
    limits = {row["kind"]: row["bytes_limit"] for row in ask(admin, "quota", "list", share)}
    assert (limits["directory"], limits["each-subdirectory"], limits["share"]) == (9 << 30, 3 << 30, None)
