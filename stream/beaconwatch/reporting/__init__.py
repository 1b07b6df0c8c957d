"""Reports that a manager can read: one HTML file each, which needs no network. Internal to Beaconwatch.

    curve = Series("Belief", x=[1, 2, 3], y=[9.1, 7.4, 8.0], low=[8.8, 7.0, 7.7], high=[9.4, 7.8, 8.3])
    chart = Chart("Cost against delay", [curve], x=Axis("Delay, days"), y=Axis("Cost a year"))
    write_report(folder / "report.html", Report("Policies", "Two days is cheapest.", [chart], inputs={"Log": "a.csv"}))
    save_chart(folder / "cost.svg", chart)

Importing this package is quick: matplotlib is loaded only by `save_chart`.
"""

from beaconwatch.reporting.content import Axis, Chart, Language, Mark, Report, Series, Table, Text
from beaconwatch.reporting.page import write_report
from beaconwatch.reporting.pictures import save_chart

__all__ = ["Axis", "Chart", "Language", "Mark", "Report", "Series", "Table", "Text", "save_chart", "write_report"]
