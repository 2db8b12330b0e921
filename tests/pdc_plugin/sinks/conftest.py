import ssl

import pytest
import trustme

from pdc_plugin.sinks import delivery


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY_S", 0.002)
    monkeypatch.setattr(delivery, "LONGEST_RETRY_S", 0.02)


@pytest.fixture
def tls(tmp_path):
    """A server's context for 127.0.0.1, and the file of the authority that signed it."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    return context, tmp_path / "ca.pem"
