# No image is published. Build one from the Dockerfile and push it to your registry. A first
# install with none of these values changed is refused. For an image that is already on the nodes
# under this name, set pullPolicy to Never.
image:
  repository: streamcover
  # If this is empty, the chart's appVersion is used.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Any setting of `streamcover run`, by its name in docs/reference/settings.md.
settings:
  bootstrap_servers: kafka:9092
  group_id: streamcover
  input_topics: [edges]
  output_topic: cover-deltas
  # Used only if the input topics do not exist yet. With `repartition: true`, for input that is
  # not keyed by graph, it is also the number of engines.
  partitions: 4
  http_port: 9464
  # Each partition is kept warm on one more replica, while there is memory for that.
  standby_replicas: 1
  # A pod that is told to stop goes on serving until others have warmed up, or for about this long.
  shutdown_timeout: 120

# Settings that name a file, each filled from one key of a Secret that you own. For example:
#   ssl_ca_file: {name: kafka-ca, key: ca.crt}
#   sasl_password_file: {name: kafka-user, key: password}
#   api_token_file: {name: streamcover-api, key: token}
secrets: {}

# There is work for one replica for each input partition or, with repartition, for each engine and
# the router. Further replicas only keep standbys.
replicaCount: 2

# A replica uses one core, and holds its partitions' and standbys' graphs within the memory limit.
resources:
  requests:
    cpu: "1"
    memory: 2Gi
  limits:
    memory: 2Gi

# The grace period is settings.shutdown_timeout plus this.
terminationMarginSeconds: 15

# A new pod is ready once it has loaded its share of the state. Only then is an old one retired.
strategy:
  type: RollingUpdate
  rollingUpdate:
    maxSurge: 1
    maxUnavailable: 0
# Each step of a rollout waits for a restore.
progressDeadlineSeconds: 3600
minReadySeconds: 10

probes:
  startup: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 60}
  liveness: {periodSeconds: 15, timeoutSeconds: 10, failureThreshold: 6}
  readiness: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1
  # With AlwaysAllow, a drain may also evict the pods that are left while they restore.
  unhealthyPodEvictionPolicy: IfHealthyBudget

# These two meet the "restricted" Pod Security Standard.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

service:
  port: 9464
  annotations: {}

serviceAccount:
  create: true
  name: ""
  annotations: {}

fullnameOverride: ""
deploymentAnnotations: {}
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# A constraint without a labelSelector selects this release's pods.
topologySpreadConstraints:
  - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# Needs the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 15s
  # Give the labels by which your Prometheus selects ServiceMonitors.
  labels: {}

# The label matchers by which alerts and KEDA find this release's series, such as job="covers".
# Needed only if something other than the ServiceMonitor above scrapes the pods.
metricsSelector: ""

# Needs the Prometheus Operator.
prometheusRule:
  enabled: false
  # Give the labels by which your Prometheus selects PrometheusRules.
  labels: {}
  # These labels are added to every alert, for routing.
  alertLabels: {}
  # The alerts link to docs/runbook.md at this address.
  runbookUrl: ""

# Each is explained in docs/runbook.md. `python -m deploy` carries these defaults over to the
# plain rules file and to the dashboard's colours.
alerts:
  down: {enabled: true, severity: critical, for: 5m}
  noProgress: {enabled: true, severity: critical, for: 3m}
  # The threshold is the seconds for which the oldest input has waited.
  oldInput: {enabled: true, severity: critical, for: 3m, threshold: 300}
  partitionWithoutOwner: {enabled: true, severity: critical, for: 5m}
  slowRestore: {enabled: true, severity: warning, for: 15m}
  # The threshold is a share of the input records. At 0, one rejection is enough.
  rejections: {enabled: true, severity: warning, for: 1m, threshold: 0}
  # The threshold is a share of the deletes.
  unknownDeletes: {enabled: true, severity: warning, for: 15m, threshold: 0.05}
  miskeyedInput: {enabled: true, severity: critical, for: 1m}
  # The threshold is a number of copies on one partition.
  excessCopies: {enabled: true, severity: critical, for: 1m, threshold: 0}
  # The threshold is a share of max_edges, max_vertices or max_graphs.
  limitNearlyReached: {enabled: true, severity: warning, for: 5m, threshold: 0.9}
  # The threshold is a share of max_memory. Standbys are dropped at 0.75, and inserts are rejected
  # at 0.9.
  memoryNearlyFull: {enabled: true, severity: warning, for: 5m, threshold: 0.7}
  partitionDoesNotFit: {enabled: true, severity: critical, for: 1m}
  # The threshold is the seconds by which a standby is behind.
  standbyNotWarm: {enabled: true, severity: warning, for: 15m, threshold: 30}
  staleRows: {enabled: true, severity: warning, for: 5m}
  # The label `problem` names the problem, and the runbook has each remedy.
  tableProblem: {enabled: true, severity: warning, for: 10m}
  # The threshold is cost over lower bound. Edges of more than two endpoints need a higher one.
  highCertifiedRatio: {enabled: true, severity: warning, for: 1h, threshold: 2.5}

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  # If this is empty, the release's namespace is used.
  namespace: ""
  labels:
    grafana_dashboard: "1"
  annotations: {}

networkPolicy:
  enabled: false
  # Who may reach the HTTP port, for metrics and the query API. Empty admits only the replicas.
  httpFrom:
    - podSelector: {}
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring
  # KEDA's namespace, if its metrics-api scaler is to read /v2/copies. That namespace is admitted
  # beside httpFrom. The `keda` values below ask Prometheus, and do not need this.
  kedaNamespace: ""
  # Where the brokers are. Empty allows any address.
  kafkaTo: []
  # The ports that the brokers advertise. Empty takes them from settings.bootstrap_servers.
  kafkaPorts: []
  # Further egress rules, such as one for an OAuth server or a Schema Registry.
  extraEgress: []

# Scales on the service's own lag metric. Needs KEDA, and a Prometheus that scrapes the pods.
keda:
  enabled: false
  prometheusAddress: ""
  # Merged into the trigger's metadata, for example authModes or customHeaders.
  triggerMetadata: {}
  authenticationRef: {}
  # Even this few replicas must together have the memory for all partitions.
  minReplicas: 2
  maxReplicas: 8
  # KEDA divides the number of waiting records by this, to get the number of replicas.
  lagPerReplica: 100000
  # Scale seldom, because every change moves partitions, and each move loads a partition's state.
  behavior:
    scaleUp:
      stabilizationWindowSeconds: 180
      policies:
        - {type: Percent, value: 100, periodSeconds: 300}
    scaleDown:
      stabilizationWindowSeconds: 1800
      policies:
        - {type: Pods, value: 1, periodSeconds: 900}

# Runs `streamcover apply` in one more pod, as docs/guides/processes.md explains. The pod has the
# service's settings, secrets, extra variables and volumes, security contexts and scheduling.
apply:
  enabled: false
  # What the shell runs for each vertex, with GRAPH, VERTEX and COPIES in its environment.
  command: ""
  # If this is empty, every graph is followed.
  graph: ""
  concurrency: 4
  # The seconds that one command may take.
  timeout: 60
  dryRun: false
  # If this is empty, the service's image is used. That has no kubectl, so build an image from it
  # that has your tools.
  image: ""
  # A PersistentVolumeClaim of yours for the state file. If empty, there is no state file.
  stateClaim: ""
  # What the pod's own service account may do in this namespace, as the rules of a Role.
  rules: []
  serviceAccountAnnotations: {}
  extraEnv: []
  # With networkPolicy.enabled, what the command may reach. These are the API server's usual ports.
  egress:
    - ports:
        - {port: 443, protocol: TCP}
        - {port: 6443, protocol: TCP}
  resources:
    requests:
      cpu: 100m
      memory: 256Mi

# Stops the service, and runs one command as a Job, as docs/guides/deploy.md explains. The pod has
# the service's settings, secrets, extra variables and volumes, security contexts and scheduling.
# Each upgrade runs the command again while this is enabled.
job:
  enabled: false
  # What follows `streamcover`, such as [move, --yes]. Without --yes it only prints its plan.
  args: []
  # The command refuses to run until the service's pods have gone, so it is tried this many more
  # times. Kubernetes waits 10 seconds before the first of those, and then twice as long each time.
  backoffLimit: 5
  # If this is empty, the service's resources are used.
  resources: {}
