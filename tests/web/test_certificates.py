"""The web admin's certificate."""
import datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from appliance.asking import ask, refusal
from harness import wait_until


def new_pair(days_left):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.utcnow()
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "nas.example")])
    certificate = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), now - datetime.timedelta(90),
        now + datetime.timedelta(days_left)).sign(key, hashes.SHA256())
    return (certificate.public_bytes(serialization.Encoding.PEM).decode(),
            key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
                              serialization.NoEncryption()).decode())


def test_an_expired_certificate_and_a_truncated_chain_are_refused(lab):
    before = ask(lab, "certificate", "show")
    assert "expired" in refusal(lab, "certificate", "import", "-", input="".join(new_pair(-1)))
    certificate, key = new_pair(100)
    assert "cut" in refusal(lab, "certificate", "import", "-",
                            input=key + certificate + new_pair(100)[0][:200])
    assert ask(lab, "certificate", "show") == before


@pytest.mark.full
def test_the_page_takes_two_files_shows_the_expiry_warns_ahead_and_goes_back(new_lab):
    def page_says(path, words):
        try:
            return words in visitor.get(path).text
        except OSError:  # the web server starts anew with each certificate
            return False
    lab = new_lab(heads=1, disk_size="1G")
    visitor, (certificate, key) = lab.administrator(), new_pair(10)
    page = visitor.get("/do/certificate/import")
    visitor.post(page.forms[-1][0], {**page.fields, "file": certificate, "key": key, "yes": "yes"})
    wait_until(lambda: page_says("/settings", "nas.example"), "the page names it")
    wait_until(lambda: page_says("/", "certificate of the web admin expires"), "the dashboard warns")
    lab.lernas("certificate", "reset")
    wait_until(lambda: page_says("/", "All is well"), "the warning is gone")
    assert ask(lab, "certificate", "show")["name"] != "nas.example"
