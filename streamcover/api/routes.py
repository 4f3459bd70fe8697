"""The one list of routes, which both the server and the OpenAPI document follow."""

from collections.abc import Awaitable, Callable
from typing import Any, Final, NamedTuple

from streamcover.api import models, parameters, queries
from streamcover.api.certificate import certificate
from streamcover.api.whole import models as replies
from streamcover.api.whole import queries as whole
from streamcover.api.whole import search, serving


class Route(NamedTuple):
    name: str
    query: type[parameters.Query]
    reply: type
    answer: Callable[[Any, Any], Awaitable[object]]
    """It takes a `Scope` under /v1, and a `Fanout` under /v2."""
    heavy: bool = False
    """Whether it is slow enough to need a queue of its own."""


ROUTES: Final = {
    "v1": (
        Route("graphs", parameters.PageQuery, models.GraphsReply, queries.graphs),
        Route("graph", parameters.GraphQuery, models.GraphReply, queries.graph),
        Route("cover", parameters.CoverQuery, models.CoverReply, queries.cover),
        Route("vertex", parameters.VertexQuery, models.VertexReply, queries.vertex),
        Route("edge", parameters.EdgeQuery, models.EdgeReply, queries.edge),
        Route("certificate", parameters.GraphQuery, models.CertificateReply, certificate, True),
    ),
    "v2": (
        Route("graphs", whole.GraphsQuery, replies.WholeGraphsReply, whole.graphs),
        Route("graph", whole.GraphQuery, replies.WholeGraphReply, whole.graph),
        Route("cover", whole.CoverQuery, replies.WholeCoverReply, whole.cover),
        Route("vertex", whole.VertexQuery, replies.WholeVertexReply, whole.vertex),
        Route("edge", whole.EdgeQuery, replies.WholeEdgeReply, whole.edge),
        Route(
            "certificate", whole.GraphQuery, replies.WholeCertificateReply, whole.certificate, True
        ),
        Route("sketch", whole.SketchQuery, replies.SketchReply, whole.sketch),
        Route("vertices", whole.VerticesQuery, replies.VerticesReply, whole.vertices),
        Route("search", search.SearchQuery, search.SearchReply, search.search),
        Route("recent", whole.GraphQuery, replies.RecentReply, whole.recent),
        Route("copies", serving.CopiesQuery, serving.CopiesReply, serving.copies),
        Route("targets", serving.TargetsQuery, serving.TargetsReply, serving.targets),
    ),
}
