from pdc_plugin.system.logs import get_logger, logging_through


def test_a_thread_that_hands_its_lines_over_writes_none_itself(logged):
    log, waiting = get_logger(__name__), []
    with logging_through(waiting.append):
        log.warning("Slow", source="east")
    assert "Slow" not in logged()
    waiting.pop()()
    assert "Slow" in logged() and "east" in logged()
