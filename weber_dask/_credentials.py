"""Keeping the secrets in URLs out of everything that is printed or saved."""

import re

# A secret key may hold a "/", so only a port tells "host:8080/a@b" from "key:secret@host".
_USER_INFO = re.compile(
    r"(?<=://)(?:[^\s/:@]*:(?!\d+/)(?:(?!://)[^\s@])*@(?:[^\s/@]*@)*|[^\s/:@]+@(?=[^\s/]))"
)
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s=]*=[^\s'\"]*")


def without_credentials(text: str) -> str:
    """Drop the user, password and query, which may be a signature or a token, from every URL."""
    return _QUERY.sub(r"\1", _USER_INFO.sub("", text))
