"""What the catalogue holds, fit for the public: no folder of the server, and no secret in an address."""

import re
from typing import Any
from urllib.parse import unquote

_SUFFIX = r"\.(?i:nc4?|tiff?|gz|bz2|zip|gri?b2?|idx|json|toml|csv|h5|hdf5?|dat|nat|parquet|npz|log|png)"
_ADDRESS = re.compile(r"(?P<scheme>[A-Za-z][\w+.-]*)://(?P<rest>.*)", re.DOTALL)
# A folder's name may hold spaces. So a path runs to its last slash before a colon, a file's name or another path.
_FOLDER = rf'(?:(?!: |{_SUFFIX}[\s,;)\'])[^/"\n])*[^/"\s,]/+'
_PRIVATE = re.compile(
    r"(?<![\w+.-])(?P<address>[A-Za-z][\w+.-]*://[^\s\"<>]*[^\s\"<>.,;:')])"
    rf"|(?<![\w/.~%)\]°-])(?:~\w*|\.\.?)?/+(?!\s)(?:{_FOLDER})+"
    rf"|(?<![\w/.-])(?:[\w.-]+/)+(?=[\w.-]+{_SUFFIX}\b)"
)


def public_name(uri: str) -> str:
    """An object in a bucket keeps its address. Any other file has only its name: its folders and host are private."""
    if not (address := _ADDRESS.fullmatch(uri)):
        return re.split(r"[/\\]", uri.rstrip("/"))[-1]
    # A password may hold any of the marks that end a host's name.
    rest = address["rest"] if address["scheme"] == "file" else re.sub(r"^[^/@]*:[^@]*@", "", address["rest"])
    host, _, path = re.split(r"[?#]", rest)[0].partition("/")
    if address["scheme"] == "s3":
        return f"s3://{host.rpartition('@')[2]}/{path}".rstrip("/")
    return unquote(path).rstrip("/").rpartition("/")[2].partition(";")[0]


def public_text(text: str) -> str:
    """With each path or address in it cut down to its file's name: `/srv/in/a.nc: is empty` gives `a.nc: is empty`."""
    return _PRIVATE.sub(_shortened, text) if "/" in text else text


def public_values(value: Any) -> Any:
    """The same for every text in what JSON can hold, the names in its objects included."""
    if isinstance(value, dict):
        return {public_values(name): public_values(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [public_values(each) for each in value]
    return public_text(value) if isinstance(value, str) else value


def _shortened(found: re.Match[str]) -> str:
    if not (address := found["address"]):
        return ""
    name = public_name(address)
    # The end of a webhook's address is its secret.
    is_file = address.startswith(("s3://", "file://")) or re.search(f"{_SUFFIX}$", name)
    return name if is_file else "[address]"
