apiVersion: v2
name: fleetverdict
description: Reliability verdicts for batches of machines, from hour meters on Kafka
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
