# The chart's values in the second release, commit 67b2f52. Never change this file.
image: {repository: streamcover, tag: '', digest: '', pullPolicy: IfNotPresent}
imagePullSecrets: []
settings:
  bootstrap_servers: kafka:9092
  group_id: streamcover
  input_topics: [edges]
  output_topic: cover-deltas
  partitions: 4
  http_port: 9464
  standby_replicas: 1
  shutdown_timeout: 120
secrets: {}
replicaCount: 2
resources:
  requests: {cpu: '1', memory: 2Gi}
  limits: {memory: 2Gi}
terminationMarginSeconds: 15
strategy:
  type: RollingUpdate
  rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
progressDeadlineSeconds: 3600
minReadySeconds: 10
probes:
  startup: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 60}
  liveness: {periodSeconds: 15, timeoutSeconds: 10, failureThreshold: 6}
  readiness: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 3}
podDisruptionBudget: {enabled: true, maxUnavailable: 1, unhealthyPodEvictionPolicy: IfHealthyBudget}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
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
  name: ''
  annotations: {}
fullnameOverride: ''
deploymentAnnotations: {}
podAnnotations: {}
podLabels: {}
priorityClassName: ''
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints:
- {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
metricsSelector: ''
prometheusRule:
  enabled: false
  labels: {}
  alertLabels: {}
  runbookUrl: ''
alerts:
  down: {enabled: true, severity: critical, for: 5m}
  noProgress: {enabled: true, severity: critical, for: 3m}
  oldInput: {enabled: true, severity: critical, for: 3m, threshold: 300}
  partitionWithoutOwner: {enabled: true, severity: critical, for: 5m}
  slowRestore: {enabled: true, severity: warning, for: 15m}
  rejections: {enabled: true, severity: warning, for: 1m, threshold: 0}
  unknownDeletes: {enabled: true, severity: warning, for: 15m, threshold: 0.05}
  miskeyedInput: {enabled: true, severity: critical, for: 1m}
  excessCopies: {enabled: true, severity: critical, for: 1m, threshold: 0}
  limitNearlyReached: {enabled: true, severity: warning, for: 5m, threshold: 0.9}
  memoryNearlyFull: {enabled: true, severity: warning, for: 5m, threshold: 0.7}
  partitionDoesNotFit: {enabled: true, severity: critical, for: 1m}
  standbyNotWarm: {enabled: true, severity: warning, for: 15m, threshold: 30}
  staleRows: {enabled: true, severity: warning, for: 5m}
  highCertifiedRatio: {enabled: true, severity: warning, for: 1h, threshold: 2.5}
dashboard:
  enabled: false
  namespace: ''
  labels: {grafana_dashboard: '1'}
  annotations: {}
networkPolicy:
  enabled: false
  httpFrom:
  - podSelector: {}
  - namespaceSelector:
      matchLabels: {kubernetes.io/metadata.name: monitoring}
  kafkaTo: []
  kafkaPorts: []
  extraEgress: []
keda:
  enabled: false
  prometheusAddress: ''
  triggerMetadata: {}
  authenticationRef: {}
  minReplicas: 2
  maxReplicas: 8
  lagPerReplica: 100000
  behavior:
    scaleUp:
      stabilizationWindowSeconds: 180
      policies:
      - {type: Percent, value: 100, periodSeconds: 300}
    scaleDown:
      stabilizationWindowSeconds: 1800
      policies:
      - {type: Pods, value: 1, periodSeconds: 900}
