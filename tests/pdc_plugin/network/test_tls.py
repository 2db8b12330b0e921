import shutil
import ssl
import subprocess
from contextlib import suppress

import pytest
import trustme

from pdc_plugin.errors import InputError
from pdc_plugin.network.tls import tls_context, why_untrusted


def shake_hands(client, server, name):
    """In memory. Gives the server's side."""
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    sides = client.wrap_bio(back, there, server_hostname=name), server.wrap_bio(there, back, server_side=True)
    for side in sides * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return sides[1]


def test_a_client_checks_the_servers_name_and_can_show_its_own_certificate(tmp_path):
    authority, ca, pdc, cert, key = trustme.CA(), *(tmp_path / name for name in ("ca", "pdc", "cert", "key"))
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("pdc.invalid").private_key_and_cert_chain_pem.write_to_path(pdc)
    own = authority.issue_cert("monitor.invalid")
    own.cert_chain_pems[0].write_to_path(cert)
    own.private_key_pem.write_to_path(key)
    client, server = tls_context(ca, cert, key), tls_context(ca, pdc, server=True)
    server.verify_mode = ssl.CERT_REQUIRED
    assert shake_hands(client, server, "pdc.invalid").getpeercert()["subjectAltName"] == (("DNS", "monitor.invalid"),)
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(client, server, "other.invalid")


@pytest.mark.parametrize("key", ["ca_file", "cert_file"])
@pytest.mark.parametrize(("name", "reason"), [("absent", "No such file"), ("text", "not PEM")])
def test_a_file_that_cannot_be_used_is_named_by_its_key(tmp_path, key, name, reason):
    (tmp_path / "text").write_text("no certificate")
    with pytest.raises(InputError, match=f"^{key} .*cannot be used: .*{reason}"):
        tls_context(**{key: tmp_path / name})


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl program")
def test_a_ca_from_plain_openssl_is_told_what_it_lacks_and_the_advice_works(tmp_path):
    def shake(*more):
        ca, pdc, key = (tmp_path / name for name in ("ca", "pdc", "key"))
        make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=CA"]
        subprocess.run([*make, "-keyout", key, "-out", ca, *more], check=True, capture_output=True)
        authority = trustme.CA.from_pem(ca.read_bytes(), key.read_bytes())
        authority.issue_cert("pdc.invalid").private_key_and_cert_chain_pem.write_to_path(pdc)
        client = tls_context(ca)
        client.verify_flags |= ssl.VERIFY_X509_STRICT  # as from Python 3.13
        return shake_hands(client, tls_context(cert_file=pdc, server=True), "pdc.invalid")

    with pytest.raises(ssl.SSLCertVerificationError) as refused:
        shake()
    assert "needs the keyUsage extension" in (advice := why_untrusted(refused.value, ""))
    assert shake(*advice.rstrip("`").split()[-2:]).cipher()
