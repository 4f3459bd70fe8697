apiVersion: v2
name: streamcover
description: Keeps a cheap capacitated cover of a graph that changes on a Kafka topic
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
keywords: [kafka, graph, vertex-cover, set-cover]
