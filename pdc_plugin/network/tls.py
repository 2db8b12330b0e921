"""TLS contexts, for clients and for the device."""

import ssl
from pathlib import Path

from pdc_plugin.errors import InputError

_REMAKE = "Make it again with `openssl req -x509 -addext"
# By OpenSSL's X509_V_ERR codes, what VERIFY_X509_STRICT asks for and plain openssl commands leave out.
_STRICT_LACKS = {
    85: "a certificate needs an authorityKeyIdentifier. Sign it again with `authorityKeyIdentifier=keyid`",
    86: f"a CA needs a subjectKeyIdentifier. {_REMAKE} subjectKeyIdentifier=hash`",
    89: f"a CA's basicConstraints must be critical. {_REMAKE} basicConstraints=critical,CA:TRUE`",
    92: f"a CA needs the keyUsage extension. {_REMAKE} keyUsage=critical,keyCertSign,cRLSign`",
}


def tls_context(
    ca_file: str | Path | None = None,
    cert_file: str | Path | None = None,
    key_file: str | Path | None = None,
    *,
    server: bool = False,
) -> ssl.SSLContext:
    """A client always checks its peer's certificate and name, against `ca_file` or else the system's authorities.

    `cert_file` is this side's own certificate. It holds the key too, unless `key_file` does.
    """
    place = f"ca_file {ca_file}"
    try:
        purpose = ssl.Purpose.CLIENT_AUTH if server else ssl.Purpose.SERVER_AUTH
        context = ssl.create_default_context(purpose, cafile=ca_file)
        if cert_file:
            place = "cert_file or key_file" if key_file else "cert_file"  # no path: a key may be pasted in its place
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        reason = (
            "it is not PEM, or a key is missing or encrypted" if isinstance(error, ssl.SSLError) else error.strerror
        )
        raise InputError(f"{place} cannot be used: {reason}") from None
    return context


def why_untrusted(error: ssl.SSLCertVerificationError, remedy: str) -> str:
    """`remedy` is for a certificate that is well made."""
    if lack := _STRICT_LACKS.get(error.verify_code):
        return f"its certificate is not trusted: from Python 3.13 {lack}"
    return f"its certificate is not trusted ({error.verify_message}): {remedy}"
