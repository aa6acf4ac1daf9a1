"""Reading ALLOCATOR_DATABASE_URL."""

import os
import re
from urllib.parse import unquote

import sqlalchemy
from sqlalchemy.exc import ArgumentError

from allocator.errors import InvalidInput

# libpq's host1:port1,host2:port2, which SQLAlchemy takes only as the parameters host and port.
_HOST_LIST = re.compile(r"([\w+]+://(?:[^:/]*(?::[^@]*)?@)?)([^/?@]*,[^/?@]*)([/?].*)?")
_ADDRESS = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]*))(?::(\d*))?")


def parse_url(text: str) -> sqlalchemy.URL:
    try:
        url = _with_hosts(text.strip())
        if url.get_backend_name() not in ("postgres", "postgresql"):
            raise ValueError("another kind of database")
        if "@" in f"{url.host}{url.database}":
            raise ValueError("a stray at sign")
    except (ArgumentError, ValueError):
        # The message never quotes the URL: a malformed one may show its password anywhere.
        raise InvalidInput(
            "ALLOCATOR_DATABASE_URL is not a PostgreSQL URL. Write it as "
            "postgresql://user:password@host:5432/database, with any @ in the password as %40."
        ) from None
    return url.set(drivername="postgresql")


def _with_hosts(text: str) -> sqlalchemy.URL:
    """The URL, with several hosts, however they were written, as the parameters host and port."""
    listed = _HOST_LIST.fullmatch(text)
    url = sqlalchemy.make_url(listed[1] + (listed[3] or "") if listed else text)
    given = url.query.get("host", "")
    if listed or not isinstance(given, str):
        addresses = listed[2].split(",") if listed else given
        hosts, ports = zip(*map(_host_and_port, addresses), strict=True)
    elif "," in given:
        hosts, ports = tuple(given.split(",")), ()
    else:
        return url
    if not any(ports):
        ports = tuple(",".join(url.normalized_query.get("port", [str(url.port or "")])).split(","))
        ports *= len(hosts) if len(ports) == 1 else 1
    if len(ports) != len(hosts) or not all(port.isdecimal() for port in ports if port):
        raise ValueError("the ports do not fit the hosts")
    query = {"host": ",".join(hosts)} | ({"port": ",".join(ports)} if any(ports) else {})
    # A standby takes no writes and knows nothing of the primary's locks.
    wanted = {"target_session_attrs": os.environ.get("PGTARGETSESSIONATTRS") or "primary"}
    return url._replace(port=None).set(query={**wanted, **url.query, **query})


def _host_and_port(address: str) -> tuple[str, str]:
    if not (parts := _ADDRESS.fullmatch(address)):
        raise ValueError("not a host and a port")
    return unquote(parts[1] or parts[2]), parts[3] or ""
