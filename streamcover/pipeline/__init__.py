"""The path that every event takes, from an input record to output records. It does no I/O.

The service and `replay` both use it, so they give the same output for the same input.

- `intake` decodes a batch of records, or of changed table rows, into events. It applies them in
  order, and turns each one that cannot be read or applied into a `Rejection`.
- `stateful` saves and loads what has been built from the events, and limits its memory.
- `processing` puts an engine between the two, and encodes the changes of its cover.

The router uses the first two as well, with its own directory in place of an engine.
"""

from streamcover.pipeline.intake import Rejection
from streamcover.pipeline.processing import Output, Pipeline, PipelineSettings, every
from streamcover.wire.reasons import REASONS

__all__ = ["REASONS", "Output", "Pipeline", "PipelineSettings", "Rejection", "every"]
