from pdc_plugin.commands import _options as opt

PANEL = "Monitor"


def command(
    config: opt.Config,
    as_json: opt.Json = False,
    duration: opt.Duration = None,
    web: opt.Web = False,
    web_port: opt.WebPort = None,
    verbose: opt.Verbose = False,
) -> None:
    """Monitor the site's live sources, and print each event. Ctrl-C or SIGTERM stops it, and SIGHUP reloads."""
    from pdc_plugin.commands._printing import printer
    from pdc_plugin.system.logs import configure_logging
    from pdc_plugin.system.signals import exiting_on_signals

    configure_logging(verbose)
    with exiting_on_signals():
        from pdc_plugin.monitor import Monitor

        monitor = Monitor.from_file(config)
        monitor.on_event(printer(as_json, monitor.stop))
        if web:
            monitor.serve_page(web_port)
        monitor.run(duration)
