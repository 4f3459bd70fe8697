"""Checks a move's ACLs before it changes anything, since a topic that has grown cannot shrink."""

from aiokafka import errors

from streamcover.admin.deployment import Deployment
from streamcover.admin.topic_plan import TopicPlan
from streamcover.errors import StreamcoverError
from streamcover.kafka.topics import NewTopic, create
from streamcover.service.rights import lacking_on_group, lacking_on_topics


async def require_rights(target: Deployment, topics: TopicPlan) -> None:
    """Raise an error that names every missing right: the new service's, and the move's own."""
    cluster, settings = target.cluster, target.settings
    described = await cluster.describe(settings.topics, rights=True)
    grants = [
        *lacking_on_topics(settings, described),
        *await lacking_on_group(cluster, settings, topics.width),
        *(
            f"grant Alter on topic {name}"
            for name, _, _ in topics.short
            if not described[name].allows("Alter")
        ),
        *(f"grant Create on topic {name}" for name in await _not_creatable(target, topics)),
    ]
    if grants:
        raise StreamcoverError(f"not authorized, so nothing was changed: {'; '.join(grants)}")


async def _not_creatable(target: Deployment, topics: TopicPlan) -> list[str]:
    """Create on the cluster will do as well as Create on a topic, so only a trial can tell."""
    names, repartition = list(topics.missing), target.settings.repartition_topic
    if target.count(repartition) > target.settings.partitions:
        names.append(repartition)  # It is deleted and created again, with fewer partitions.
    trials = [NewTopic(name, 1, 1, {}) for name in names]
    refusals = await create(target.cluster, trials, validate_only=True) if trials else []
    denied = errors.TopicAuthorizationFailedError
    return sorted(refusal.topic for refusal in refusals if isinstance(refusal.error, denied))
