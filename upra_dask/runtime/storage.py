"""Paths and URLs: resolving them through fsspec, and showing them without credentials."""

import os
import posixpath
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fsspec
from fsspec.registry import known_implementations

from upra_dask.errors import InputError

Location = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

_USER_INFO = re.compile(r"(?<=://)[^/\s]*@")
_CACHES = re.compile(r"(?:^|(?<=::))(?:simplecache|filecache|blockcache|cached)(?:://)?::")
_CACHE_OPTIONS = {
    *("simplecache", "filecache", "blockcache", "cached"),
    *("cache_storage", "cache_check", "check_files", "expiry_time", "same_names"),
}
_REFERENCE_OPTIONS = {
    *("fo", "target_protocol", "target_options", "remote_protocol", "remote_options"),
}
# These remember listings and sizes for as long as the process lives, unless told not to.
_KEEP_LISTINGS = ("s3", "s3a", "gs", "gcs", "abfs", "abfss", "az", "adl", "oss")
_FRESH = {"use_listings_cache": False}
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")


def redact(text: Location) -> str:
    """The text with the passwords and signed queries of its URLs removed."""
    return _QUERY.sub(r"\1", _USER_INFO.sub("", os.fspath(text)))


def is_remote(location: Location) -> bool:
    text = os.fspath(location)
    return "://" in text and not text.startswith(("file://", "local://"))


def direct(location: Location, storage_options: StorageOptions) -> tuple[str, dict[str, Any]]:
    """The URL and options that reach a location through no cache, since any can be stale.

    The options apply to remote locations only.
    """
    bare = _CACHES.sub("", os.fspath(location))
    options = {k: value for k, value in (storage_options or {}).items() if k not in _CACHE_OPTIONS}
    protocol = bare.rpartition("::")[2].partition("://")[0]
    if protocol in _KEEP_LISTINGS and "::" in bare:
        options[protocol] = _FRESH | options.get(protocol, {})
    elif protocol in _KEEP_LISTINGS:
        # One set of options serves a whole job, whose input may be kerchunk references.
        same_service = options.get("remote_protocol") == protocol
        options = ((options.get("remote_options") or {}) if same_service else {}) | options
        options = _FRESH | {k: v for k, v in options.items() if k not in _REFERENCE_OPTIONS}
    return bare, options if is_remote(bare) else {}


def resolve(
    location: Location, storage_options: StorageOptions = None
) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system and absolute path of a location."""
    url, options = direct(location, storage_options)
    try:
        filesystem, path = fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        remedy = 'install the "s3" extra' if "s3://" in os.fspath(location) else "check the URL"
        raise InputError(redact(f"cannot open {location}: {error}; {remedy}")) from None
    return filesystem, path.rstrip("/") or path


def overlap(first: Location, second: Location) -> bool:
    """Whether two locations are the same, or one lies inside the other."""
    one, other = (_canonical(location) + "/" for location in (first, second))
    return one.startswith(other) or other.startswith(one)


def _canonical(location: Location) -> str:
    """One spelling for each place, whatever the protocol's alias, the caches and the links."""
    # The last link of a chain such as zip://a::s3://b is where the bytes are.
    text = redact(location).rpartition("::")[2] if "://" in str(location) else os.fspath(location)
    if not is_remote(text):
        return Path(fsspec.core.strip_protocol(text)).resolve().as_posix().rstrip("/")
    protocol, _, path = text.partition("://")
    # Aliases such as s3 and s3a, or gs and gcs, are served by one class.
    known = known_implementations.get(protocol.lower(), {})
    return known.get("class", protocol) + posixpath.normpath("/" + path.lstrip("/")).rstrip("/")
