"""Carries out an order of any kind on a pipeline, which may be a running monitor's or one made from a journal."""

from detector import Event
from pdc_plugin.orders import AnyOrder, BreakerOrder, Order
from pdc_plugin.pipeline.desk import carry_out
from pdc_plugin.pipeline.pipeline import Pipeline


def obey(pipeline: Pipeline, order: AnyOrder, past: Event | None = None) -> Event | None:
    """Only an operator's order has a report. `past` is the last one under its id, if that event has ended."""
    if isinstance(order, Order):
        return carry_out(pipeline, order, past)
    finder = pipeline.model.finder
    named = finder.find(order.from_bus, order.to_bus, order.circuit, order.line)
    if isinstance(order, BreakerOrder):
        pipeline.set_branch_status(finder.sections(named), order.closed, order.planned)
    else:
        pipeline.plan_switching(finder.sections(finder.equipment.whole(named)), order.until_s, order.start_s)
    return None
