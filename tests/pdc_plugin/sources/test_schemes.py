import pytest

from pdc_plugin.errors import InputError
from pdc_plugin.network.addresses import DEVICE_PORTS
from pdc_plugin.site.loading import source_from_url
from pdc_plugin.sources.schemes import build_source


@pytest.mark.parametrize("scheme", sorted(DEVICE_PORTS))
def test_every_scheme_of_the_site_file_has_a_source_that_starts_idle(scheme):
    source = build_source(source_from_url(f"{scheme}://127.0.0.1", name="east", allow_unsynchronised=True))
    assert (source.name, source.allow_unsynchronised) == ("east", True)
    assert (source.streaming, source.problem, source.connections, source.take()) == (False, None, 0, [])


def test_a_certificate_that_cannot_be_read_is_refused_before_any_connection(tmp_path):
    with pytest.raises(InputError, match=r"source east: its ca_file .*absent cannot be used"):
        build_source(source_from_url("tls://127.0.0.1", name="east", ca_file=tmp_path / "absent"))
