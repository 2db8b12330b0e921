import pytest

from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import Endpoint, parse_address, parse_endpoint

PORTS = {"http": 80, "https": 443}


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        (" pdc ", Endpoint("tcp", "pdc", 4712)),
        ("pdc:5", Endpoint("tcp", "pdc", 5)),
        ("UDP://PDC/", Endpoint("udp", "pdc", 4713)),
        ("tls://[::1]:9", Endpoint("tls", "::1", 9)),
    ],
)
def test_a_device_has_the_standards_port_unless_it_gives_one(url, expected):
    assert parse_endpoint(url) == expected


@pytest.mark.parametrize("url", ["pdc:0", "pdc:65536", "pdc/path", "pdc?a=1", "me@pdc", "a..b", "::1", "http://pdc"])
def test_a_devices_url_is_a_host_and_a_port_and_nothing_else(url):
    with pytest.raises(ValueError, match=r"^should (look like|start with) tcp://"):
        parse_endpoint(url)


def test_a_receivers_path_and_login_are_kept_but_never_shown():
    address = parse_address("https://ems:p%40ss@example.invalid/a b?token=1", PORTS)
    assert (address.port, address.target, address.username, address.password) == (443, "/a%20b?token=1", "ems", "p@ss")
    assert not any(secret in f"{address} {address!r}" for secret in ("ems", "p@ss", "token"))


@pytest.mark.parametrize("url", ["secret", "ftp://secret", "http:///secret", "http://a:secret", "http://secret:0"])
def test_a_receivers_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match=r"^the URL should (look like|start with) http://") as refusal:
        parse_address(url, PORTS)
    assert "secret" not in str(refusal.value)
