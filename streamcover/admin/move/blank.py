"""The head, and the engine or router, that a partition would start with under the new settings."""

from typing import Any

from streamcover.routing.expiry import Expiry, milliseconds
from streamcover.service.stage import Stage
from streamcover.service.state.engine_thread import new_engine
from streamcover.service.state.format import Head


def blank_head(stage: Stage) -> Head:
    """In the settings of a move, `partitions` is the number of engines."""
    settings = stage.settings
    return Head(
        group=settings.group_id,
        partition=stage.partition,
        partitions=settings.partitions,
        spread=settings.spread,
        inputs={},
        output_topic=settings.output_topic,
        output_format=settings.output_format,
        assignment_topic=settings.assignment_topic,
        outputs={},
        expiry=Expiry(milliseconds(settings.ttl)) if settings.spread > 1 else None,
    )


async def blank_state(stage: Stage) -> Any:
    """Return an empty pipeline or router, which the caller uses from its own thread."""
    engine = new_engine(stage, blank_head(stage))
    try:
        held = await engine.call(lambda held: held)
    finally:
        engine.close()
    held.resume()
    return held
