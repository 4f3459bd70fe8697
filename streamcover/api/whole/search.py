"""`/v2/search`: the vertices and edges whose ids contain a text."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, TypeAdapter

from streamcover.api import parameters
from streamcover.api.models import Cursor, Edge
from streamcover.api.pages import edge_limit
from streamcover.api.whole.fanout import Fanout
from streamcover.api.whole.models import Reply
from streamcover.api.whole.paging import turn_page
from streamcover.api.whole.queries import Partial, holders
from streamcover.api.whole.questions import Page, PageQuestion
from streamcover.engine.core import Core
from streamcover.engine.views import EdgeView


class SearchQuery(Partial, parameters.PageQuery, parameters.GraphQuery):
    text: parameters.Id = Field(
        description="Find ids that contain this text. The case of A to Z is ignored."
    )


@dataclass
class SearchReply(Reply):
    """A page of the vertices and edges whose ids contain a text."""

    next: Cursor
    vertices: Annotated[
        list[str],
        Field(description="A vertex that is on several partitions may appear on several pages."),
    ]
    edges: list[Edge]


class MatchPage(PageQuestion[str | EdgeView]):
    """Asks for a page of matches, in which a vertex is given by its id alone."""

    reply = TypeAdapter(Page[str | EdgeView])
    graph: str
    text: str

    def read(self, core: Core, max_id_bytes: int) -> tuple[list[str | EdgeView], int | None]:
        limit = edge_limit(self.limit, max_id_bytes, core.graph(self.graph))
        views, after = core.matching(self.graph, self.text, self.slot, limit)
        return [view if isinstance(view, EdgeView) else view.id for view in views], after


async def search(fanout: Fanout, query: SearchQuery) -> SearchReply:
    name = query.graph_name(fanout.settings)
    question = MatchPage(graph=name, text=query.text)
    pages, cursor = await turn_page(fanout, await holders(fanout, name), query, question)
    found = [item for page, _ in pages.values() for item in page.items]
    vertices = dict.fromkeys(item for item in found if isinstance(item, str))
    edges = [Edge.of(item) for item in found if isinstance(item, EdgeView)]
    return SearchReply(fanout.unread, cursor, list(vertices), edges)
