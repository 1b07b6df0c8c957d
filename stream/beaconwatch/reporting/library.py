"""Where the scripts that draw charts are. Reports embed them and the dashboard serves them."""

from importlib.util import find_spec
from pathlib import Path

FIGURE_SCRIPT = Path(__file__).with_name("figure.js")


def plotly_script() -> Path:
    """plotly.js, as the plotly package ships it. The package is found without the cost of importing it."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("charts need the plotly package: pip install plotly")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
