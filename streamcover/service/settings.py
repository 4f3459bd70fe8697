"""Everything that `streamcover run` can be told. Durations are in seconds."""

from typing import Literal, Self

from pydantic import ByteSize, ConfigDict, Field, field_validator, model_validator

from streamcover.kafka.cluster import TOPIC_NAME
from streamcover.kafka.connection import ConnectionSettings
from streamcover.kafka.producer import Compression
from streamcover.pipeline import PipelineSettings
from streamcover.registry.settings import RegistrySettings
from streamcover.service.api_settings import ApiSettings
from streamcover.service.topic_configs import Role, checked_entries
from streamcover.text import quoted
from streamcover.wire.connect import OutputFormat
from streamcover.wire.settings import MAX_EDGE_BYTES

MAX_TRANSACTION_TIMEOUT = 900
"""What a broker allows unless its transaction.max.timeout.ms is changed."""

_TOPIC_RULE = "1 to 249 letters, digits, dots, underscores and hyphens"


class ServiceSettings(ApiSettings, PipelineSettings, RegistrySettings, ConnectionSettings):
    """The settings of one deployment. Its replicas should differ only in `instance_id`."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    group_id: str = Field(
        default="streamcover",
        description="The replicas of a deployment share this Kafka consumer group. Their "
        "transactional ids and the service's own topics start with its name.",
    )
    input_topics: tuple[str, ...] = Field(
        default=("edges",),
        min_length=1,
        description="Read events from these topics. Without `repartition`, they must all have the "
        "same number of partitions.",
    )
    vertex_topics: tuple[str, ...] = Field(
        default=(),
        description="Read vertices from these topics, one from each row of a table. Do not also "
        "list them in input_topics.",
    )
    output_topic: str = Field(
        default="cover-deltas",
        description="The changes to the cover are published in this compacted topic.",
    )
    output_format: OutputFormat = Field(
        default="plain",
        description="`connect` writes keys and values as objects with Kafka Connect schemas.",
    )
    assignment_topic: str | None = Field(
        default=None,
        description="This compacted topic says which vertex serves each edge. If it is unset, "
        "assignments are not published.",
    )
    dead_letter_topic: str | None = Field(
        default=None,
        description="Rejected records go to this topic. If it is unset, they go to "
        "<group>-dead-letters.",
    )
    partitions: int = Field(
        default=1,
        ge=1,
        le=10_000,
        description="If none of the input topics exists, create them with this many partitions. "
        "With `repartition`, a new deployment also gets this many engines.",
    )
    replication_factor: int | None = Field(
        default=None,
        ge=1,
        le=32_767,
        description="Kafka keeps each topic that the service creates on this many brokers. If it "
        "is unset, that is 3, or all the brokers if there are fewer.",
    )
    topic_configs: tuple[str, ...] = Field(
        default=(),
        description="Give these configs to the topics that the service creates. Write name=value, "
        "or name= to leave one out. A prefix such as state: limits an entry to one kind of topic.",
    )
    compression: Compression = Field(
        default="none", description="Compress what is written to Kafka with this codec."
    )

    repartition: bool = Field(
        default=False,
        description="Bring each graph's events to one engine, however the input is partitioned. A "
        "record's key then does not name a graph.",
    )
    repartition_spread: int = Field(
        default=1,
        ge=1,
        le=256,
        description="With `repartition`, divide each graph among this many engines.",
    )
    repartition_delay: float = Field(
        default=0.05,
        ge=0,
        le=3600,
        description="With `repartition`, a record waits this many seconds for earlier records to "
        "arrive on other partitions.",
    )
    repartition_max_lag: int = Field(
        default=10_000_000,
        ge=1,
        description="With `repartition`, this many records may wait for one engine in the "
        "repartition topic.",
    )

    max_batch_records: int = Field(
        default=50_000,
        ge=1,
        le=10**7,
        description="One transaction takes at most this many input records.",
    )
    max_batch_bytes: int = Field(
        default=4 * 2**20,
        ge=1024,
        le=2**30,
        description="One transaction takes at most about this many bytes of input. As many are "
        "read ahead for each partition.",
    )
    snapshot_min_bytes: int = Field(
        default=8 * 2**20,
        ge=1,
        description="A partition takes a snapshot of its state only after it has stored this many "
        "bytes of changes.",
    )
    snapshot_ratio: float = Field(
        default=1,
        gt=0,
        le=1000,
        description="A partition takes a snapshot only when the changes stored since the last one "
        "are this many times that one's size.",
    )
    idle_expiry: bool = Field(
        default=True,
        description="Let event time advance with the wall clock while a partition gets no input.",
    )
    idle_expiry_delay: float = Field(
        default=2,
        ge=0,
        description="With `idle_expiry`, event time starts to advance after this many seconds "
        "without input.",
    )

    instance_id: str | None = Field(
        default=None,
        description="Give this replica a name that lasts across restarts, such as its pod's. After "
        "a crash it then gets its partitions back at once.",
    )
    standby_replicas: int = Field(
        default=0,
        ge=0,
        le=100,
        description="This many other replicas keep each partition loaded, so that they can take it "
        "over quickly.",
    )
    max_memory: ByteSize | None = Field(
        default=None,
        ge=2**27,
        description="The replica may use this much memory, given in bytes or as in 2Gi. If it is "
        "unset, the limit is the container's, or else the machine's memory.",
    )
    session_timeout: float = Field(
        default=10,
        ge=0.1,
        le=3600,
        description="If Kafka hears nothing from a replica for this many seconds, its partitions "
        "go to the other replicas.",
    )
    transaction_timeout: float = Field(
        default=60,
        ge=0.1,
        le=MAX_TRANSACTION_TIMEOUT,
        description="A transaction may take this many seconds. A very large one is given more "
        "time.",
    )
    request_timeout: float = Field(
        default=30, ge=1, le=3600, description="Wait this many seconds for a broker's answer."
    )
    startup_timeout: float = Field(
        default=60,
        ge=0,
        description="If Kafka is down at the start, keep trying it for this many seconds.",
    )
    shutdown_timeout: float = Field(
        default=20,
        ge=0.1,
        le=3600,
        description="A replica exits within this many seconds of SIGTERM. Other replicas load its "
        "partitions meanwhile.",
    )
    stall_timeout: float = Field(
        default=300,
        gt=0,
        description="/healthz fails when work has waited for this many seconds with no progress.",
    )
    standby_timeout: float = Field(
        default=300,
        ge=0,
        description="A replica keeps a partition that it has lost up to date for this many "
        "seconds, in case the partition comes back.",
    )

    http_host: str = Field(
        default="127.0.0.1",
        min_length=1,
        description="Serve HTTP, including /metrics and the health probes, on this address.",
    )
    http_port: int = Field(
        default=9464,
        ge=0,
        le=65_535,
        description="Serve HTTP on this port. With 0, a free port is taken and logged.",
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="Log the messages that are at least this severe."
    )
    log_format: Literal["json", "text"] = Field(
        default="json", description="Write the log in this form. It goes to standard error."
    )

    @property
    def state_topic(self) -> str:
        return f"{self.group_id}-state"

    @property
    def repartition_topic(self) -> str:
        return f"{self.group_id}-repartition"

    @property
    def router_state_topic(self) -> str:
        return f"{self.group_id}-router-state"

    @property
    def source_topics(self) -> tuple[str, ...]:
        """The topics that others write and the service reads."""
        return (*self.input_topics, *self.vertex_topics)

    def holds_table(self, topic: str) -> bool:
        return self.input_format != "events" or topic in self.vertex_topics

    @property
    def engine_inputs(self) -> tuple[str, ...]:
        """The topics that the engines read. Each engine reads the partition with its number."""
        return (self.repartition_topic,) if self.repartition else self.source_topics

    @property
    def spread(self) -> int:
        """The number of engines among which each graph is divided, or 0 with no router."""
        return self.repartition_spread if self.repartition else 0

    @property
    def dead_letters(self) -> str:
        """The dead-letter topic in force."""
        return self.dead_letter_topic or f"{self.group_id}-dead-letters"

    @property
    def published_topics(self) -> tuple[str, ...]:
        """The compacted topics that subscribers read."""
        return (self.output_topic, *filter(None, [self.assignment_topic]))

    @property
    def roles(self) -> dict[str, Role]:
        """What each of `topics` is for."""
        roles: dict[str, Role] = dict.fromkeys(self.source_topics, "input")
        roles[self.output_topic] = "output"
        if self.assignment_topic:
            roles[self.assignment_topic] = "assignment"
        roles |= {self.state_topic: "state", self.dead_letters: "dead_letters"}
        if self.repartition:
            roles |= {self.repartition_topic: "repartition", self.router_state_topic: "state"}
        return roles

    @property
    def topics(self) -> tuple[str, ...]:
        """Every topic that the service uses."""
        own = [self.state_topic, self.dead_letters]
        own += [self.repartition_topic, self.router_state_topic] * self.repartition
        return (*self.source_topics, *self.published_topics, *own)

    def transactional_id(self, partition: int | str) -> str:
        return f"{self.group_id}-{partition}"

    @field_validator("log_level", "log_format", "compression", mode="before")
    @classmethod
    def _lower_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator(
        "assignment_topic", "dead_letter_topic", "instance_id", "max_memory", mode="before"
    )
    @classmethod
    def _empty_is_unset(cls, value: object) -> object:
        return None if value == "" else value

    @field_validator(
        "input_topics", "vertex_topics", "output_topic", "assignment_topic", "dead_letter_topic"
    )
    @classmethod
    def _legal_topics(cls, value: tuple[str, ...] | str | None) -> tuple[str, ...] | str | None:
        names = (value,) if isinstance(value, str) else value or ()
        if not all(map(TOPIC_NAME.fullmatch, names)):
            raise ValueError(f"a topic's name is {_TOPIC_RULE}")
        return value

    @field_validator("instance_id")
    @classmethod
    def _legal_instance(cls, name: str | None) -> str | None:
        if name and not TOPIC_NAME.fullmatch(name):
            raise ValueError(f"an instance's id is {_TOPIC_RULE}")
        return name

    @field_validator("max_memory", mode="before")
    @classmethod
    def _as_in_kubernetes(cls, value: object) -> object:
        """Accept sizes as Kubernetes writes them, such as 2Gi with no B."""
        bare = isinstance(value, str) and value.strip().endswith(("i", "k", "M", "G", "T"))
        return f"{str(value).strip()}B" if bare else value

    @field_validator("topic_configs")
    @classmethod
    def _legal_configs(cls, items: tuple[str, ...]) -> tuple[str, ...]:
        return checked_entries(items)

    @field_validator("group_id")
    @classmethod
    def _legal_prefix(cls, group: str) -> str:
        if not group or not TOPIC_NAME.fullmatch(f"{group}-dead-letters"):
            raise ValueError(f"the group's id starts the names of topics, which are {_TOPIC_RULE}")
        return group

    @model_validator(mode="after")
    def _keys_name_no_graph(self) -> Self:
        if self.repartition:
            object.__setattr__(self, "graph_from_key", False)
        elif self.repartition_spread > 1:
            raise ValueError("repartition_spread needs repartition")
        return self

    @model_validator(mode="after")
    def _numbers_have_one_engine(self) -> Self:
        if self.placement == "copy" and self.repartition_spread > 1:
            raise ValueError(
                "placement = copy does not work with a repartition_spread above 1, because each "
                "engine of a graph would number the same vertex's copies from 0"
            )
        return self

    @model_validator(mode="after")
    def _assignments_fit(self) -> Self:
        """Halve the size of an edge for `connect`, which escapes its endpoints twice."""
        if self.output_format == "connect":
            object.__setattr__(
                self, "max_edge_bytes", min(self.max_edge_bytes, MAX_EDGE_BYTES // 2)
            )
        return self

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        for name in self.topics:
            if self.topics.count(name) > 1:
                raise ValueError(
                    f"the topic {quoted(name)} is named twice: input, vertices, output, "
                    "assignments, state and dead letters each need their own"
                )
        return self
