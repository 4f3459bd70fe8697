# Generated from values.yaml by `python -m deploy`. Do not edit.
values:
- path: [podDisruptionBudget, unhealthyPodEvictionPolicy]
  default: IfHealthyBudget
- path: [alerts, oldInput]
  default: {}
- path: [alerts, oldInput, enabled]
  default: true
- path: [alerts, oldInput, severity]
  default: critical
- path: [alerts, oldInput, for]
  default: 3m
- path: [alerts, oldInput, threshold]
  default: 300
- path: [alerts, miskeyedInput]
  default: {}
- path: [alerts, miskeyedInput, enabled]
  default: true
- path: [alerts, miskeyedInput, severity]
  default: critical
- path: [alerts, miskeyedInput, for]
  default: 1m
- path: [alerts, excessCopies]
  default: {}
- path: [alerts, excessCopies, enabled]
  default: true
- path: [alerts, excessCopies, severity]
  default: critical
- path: [alerts, excessCopies, for]
  default: 1m
- path: [alerts, excessCopies, threshold]
  default: 0
- path: [alerts, memoryNearlyFull]
  default: {}
- path: [alerts, memoryNearlyFull, enabled]
  default: true
- path: [alerts, memoryNearlyFull, severity]
  default: warning
- path: [alerts, memoryNearlyFull, for]
  default: 5m
- path: [alerts, memoryNearlyFull, threshold]
  default: 0.7
- path: [alerts, partitionDoesNotFit]
  default: {}
- path: [alerts, partitionDoesNotFit, enabled]
  default: true
- path: [alerts, partitionDoesNotFit, severity]
  default: critical
- path: [alerts, partitionDoesNotFit, for]
  default: 1m
- path: [alerts, standbyNotWarm]
  default: {}
- path: [alerts, standbyNotWarm, enabled]
  default: true
- path: [alerts, standbyNotWarm, severity]
  default: warning
- path: [alerts, standbyNotWarm, for]
  default: 15m
- path: [alerts, standbyNotWarm, threshold]
  default: 30
- path: [alerts, staleRows]
  default: {}
- path: [alerts, staleRows, enabled]
  default: true
- path: [alerts, staleRows, severity]
  default: warning
- path: [alerts, staleRows, for]
  default: 5m
- path: [alerts, tableProblem]
  default: {}
- path: [alerts, tableProblem, enabled]
  default: true
- path: [alerts, tableProblem, severity]
  default: warning
- path: [alerts, tableProblem, for]
  default: 10m
- path: [networkPolicy, kedaNamespace]
  default: ''
- path: [apply]
  default: {}
- path: [apply, enabled]
  default: false
- path: [apply, command]
  default: ''
- path: [apply, graph]
  default: ''
- path: [apply, concurrency]
  default: 4
- path: [apply, timeout]
  default: 60
- path: [apply, dryRun]
  default: false
- path: [apply, image]
  default: ''
- path: [apply, stateClaim]
  default: ''
- path: [apply, rules]
  default: []
- path: [apply, serviceAccountAnnotations]
  default: {}
- path: [apply, extraEnv]
  default: []
- path: [apply, egress]
  default:
  - ports:
    - {port: 443, protocol: TCP}
    - {port: 6443, protocol: TCP}
- path: [apply, resources]
  default:
    requests: {cpu: 100m, memory: 256Mi}
- path: [job]
  default: {}
- path: [job, enabled]
  default: false
- path: [job, args]
  default: []
- path: [job, backoffLimit]
  default: 5
- path: [job, resources]
  default: {}
