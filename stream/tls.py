"""Which certificates a connection trusts."""

import os
import ssl
from pathlib import Path


def has_own_authorities() -> bool:
    return bool(os.environ.get("SSL_CERT_FILE") or os.environ.get("SSL_CERT_DIR"))


def tls_context(authority: Path | None = None) -> ssl.SSLContext:
    """Trusts `authority`, or else those that the system or `SSL_CERT_FILE` names."""
    context = ssl.create_default_context(cafile=authority)
    if authority or has_own_authorities():
        # From Python 3.13 an authority is refused for lacking an extension, as many a company's
        # own does. Signatures, names and dates are checked all the same.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
