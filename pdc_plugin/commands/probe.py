from typing import Annotated, Any

import typer

from pdc_plugin.commands import _options as opt

PANEL = "Set up"


def command(
    url: Annotated[str, typer.Argument(help="The device: tcp://host:4712, udp://, tls:// or sttp://host:7165.")],
    idcode: opt.Idcode = 1,
    duration: opt.Duration = 2.0,
    listen: opt.Listen = None,
    commands: opt.Commands = True,
    ca_file: opt.CaFile = None,
    as_json: opt.Json = False,
) -> None:
    """Connect to a PMU or PDC, and list its stations and channels with live values, or say why nothing comes."""
    from pdc_plugin.commands._console import print_json
    from pdc_plugin.errors import InputError
    from pdc_plugin.onboarding.probe import describe_stream
    from pdc_plugin.onboarding.sampling import sample_sources
    from pdc_plugin.site.loading import source_from_url
    from pdc_plugin.system.logs import configure_logging

    configure_logging(quiet=True)
    source = source_from_url(url, idcode, listen=listen, commands=commands, ca_file=ca_file)
    (sample,) = sample_sources([source], duration or 0)
    if sample.problem:
        raise InputError(f"{source.url}: {sample.problem}")
    (print_json if as_json else _show)({"url": source.url} | describe_stream(sample))


def _show(stream: dict[str, Any]) -> None:
    from pdc_plugin.commands._console import print_line, print_table

    print_line(
        f"{stream['url']}: stream {stream['idcode']}, {stream['rate_hz']:g} frames/s "
        f"({stream['measured_rate_hz']} measured), {stream['loss']:.1%} lost, "
        f"latency {stream['latency_s'] * 1000:,.0f} ms"
    )
    rows = []
    for station in stream["stations"]:
        hertz = station["frequency_hz"]
        about = [
            station["name"],
            station["idcode"],
            hertz and f"{hertz:.3f}",
            f"{station['loss']:.0%}",
            "; ".join(station["status"]) or "good",
        ]
        channels = [[each["name"], each["kind"], _value(each)] for each in station["phasors"]]
        channels += [[each["name"], "analog", each["value"]] for each in station["analogs"]]
        channels += [
            [", ".join(station["digital_names"]), "digital", " ".join(f"{word:#06x}" for word in station["digitals"])]
        ] * bool(station["digitals"])
        for at, channel in enumerate(channels or [["", "", ""]]):
            rows.append([*(about if at == 0 else [""] * len(about)), *channel])
    print_table(["station", "id", "Hz", "lost", "STAT", "channel", "kind", "value"], rows)
    for station in stream["stations"]:
        if station["latitude"] is not None and station["longitude"] is not None:
            print_line(f"{station['name']} is at latitude {station['latitude']:g}, longitude {station['longitude']:g}")
    for note in stream["notes"]:
        print_line(f"note: {note}")


def _value(phasor: dict[str, Any]) -> str:
    if phasor["magnitude"] is None:
        return "missing"
    return f"{phasor['magnitude']:,.1f} {'A' if phasor['kind'] == 'current' else 'V'} at {phasor['angle_deg']:.2f}°"
