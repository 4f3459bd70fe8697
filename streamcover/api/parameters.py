"""The requests. Ids go in the query, since clients and proxies rewrite `..` and `%2F` in a path."""

from typing import Annotated, Final, Self
from urllib.parse import parse_qs

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from streamcover.api.models import RequestRefused
from streamcover.engine.settings import MAX_ENDPOINTS
from streamcover.service.settings import ServiceSettings

MAX_LIMIT: Final = 1000
Id = Annotated[str, Field(min_length=1)]


class Query(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    partition: int | None = Field(default=None, ge=0, description="Read only this partition.")

    @classmethod
    def parse(cls, raw: str) -> Self:
        try:
            given = parse_qs(raw, True, errors="strict", max_num_fields=MAX_ENDPOINTS + 8)
        except ValueError:
            raise RequestRefused("bad_request", "The query is not percent-encoded UTF-8.") from None
        names = [field.alias or name for name, field in cls.model_fields.items()]
        if not given.keys() <= set(names):
            known = ", ".join(names)
            raise RequestRefused("bad_request", f"This route takes only the parameters {known}.")
        single = {name: values for name, values in given.items() if name != "endpoint"}
        if repeated := [name for name, values in single.items() if len(values) > 1]:
            raise RequestRefused("bad_request", f"{repeated[0]}: Give it once.")
        try:
            return cls.model_validate(given | {name: value for name, [value] in single.items()})
        except ValidationError as error:
            first = error.errors()[0]
            words = [*first["loc"][:1], first["msg"].removeprefix("Value error, ")]
            raise RequestRefused("bad_request", ": ".join(map(str, words)) + ".") from None


class PageQuery(Query):
    limit: int = Field(
        default=MAX_LIMIT, ge=1, le=MAX_LIMIT, description="The page has at most this many items."
    )
    cursor: str | None = Field(
        default=None,
        pattern=r"^[0-9]{1,9}-[0-9]{1,10}-[0-9a-f]{8}$",
        description="To get the next page, pass the previous reply's `next`.",
    )


class GraphQuery(Query):
    graph: Id | None = Field(
        default=None, description="The graph's name. If it is left out, `default_graph` is used."
    )

    def graph_name(self, settings: ServiceSettings) -> str:
        return self.graph or settings.default_graph


class CoverQuery(PageQuery, GraphQuery):
    pass


class VertexQuery(PageQuery, GraphQuery):
    vertex: Id = Field(description="The vertex's id.")


class EdgeQuery(GraphQuery):
    id: Id | None = Field(default=None, description="The id of an edge that has one.")
    endpoint: list[Id] = Field(
        default=[], description="For an edge that has no id, give this once for each endpoint."
    )

    @model_validator(mode="after")
    def _names_one_edge(self) -> Self:
        if (self.id is None) == (not self.endpoint):
            raise ValueError("Give either id, or endpoint once for each endpoint")
        return self
