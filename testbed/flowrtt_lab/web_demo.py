"""`make demo-web`: the live page, on real traffic from a few flats of which one has trouble."""

import tempfile
from dataclasses import replace
from pathlib import Path

from flowrtt.errors import FlowrttError
from flowrtt.web.settings import WebSettings
from flowrtt_lab.home import Home, load_home
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.relay import relaying

_SCENARIO = Path(__file__).with_name("scenarios") / "home-neighbours.toml"


def main(port: int, seconds: float) -> None:
    if not 5 <= seconds <= 3600:
        raise FlowrttError("the demo can run for 5 to 3600 seconds; choose another --seconds")
    scenario, web = replace(load_home(_SCENARIO), seconds=seconds), WebSettings(str(port))
    with web.listen() as listener, tempfile.TemporaryDirectory() as folder, Home(scenario) as home:
        names = (
            f"{address},{name.replace('-', ' ').title()}"
            for name, address in home.addresses.items()
        )
        (groups := Path(folder, "groups.csv")).write_text("\n".join(names))
        options = f"--loss --groups {groups} --history {folder} --web {port} --format none"
        with (
            Monitor(home.router, *home.options, *options.split()),
            relaying(listener, home.router, web.address),
            home.start_traffic() as traffic,
        ):
            print(
                f"{len(scenario.hosts)} flats share a link, which flowrtt manages. One "
                "has bad Wi-Fi."
            )
            print(f"Open {web.url} to find which. The first grades take a few seconds.")
            print(f"The demo ends after {seconds:g} s, or with Ctrl-C.", flush=True)
            traffic.wait(seconds)
