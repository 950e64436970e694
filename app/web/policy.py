"""The Content-Security-Policy: only the service's own files, and no inline script or style."""

import ast
import base64
import hashlib
import re
from functools import cache
from importlib.resources import files
from pathlib import Path

PLOTLY = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
_MAP_STYLES = re.compile(r"""textContent=('\.maplibregl(?:[^'\\]|\\.)*+')""")


@cache
def content_security_policy() -> str:
    directives = (
        "default-src 'none'",
        "script-src 'self'",
        " ".join(["style-src 'self'", *map(_hash, _styles_of_plotly())]),
        "img-src 'self'",
        "connect-src 'self'",
        "base-uri 'none'",
        "form-action 'none'",
        "frame-ancestors 'none'",
    )
    return "; ".join(directives)


def _styles_of_plotly() -> list[str]:
    """As it loads, Plotly adds an empty style element, and one for maps that differs by release."""
    return ["", *map(ast.literal_eval, _MAP_STYLES.findall(PLOTLY.read_text(encoding="utf-8")))]


def _hash(style: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()}'"
