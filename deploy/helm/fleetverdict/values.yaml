# docs/tasks/deploy.md explains these values.

# Required: the image that you built from deploy/Dockerfile, with its tag or digest.
image: ""
imagePullSecrets: []

# Required: Kafka's HOST:PORT, or several with commas.
broker: ""

# Required: the text of the TOML file, as from --set-file config=fleet.toml. A change restarts no pod.
config: ""

# Service settings, which become FLEETVERDICT_* variables and so win over the file. A change replaces the pods.
settings:
  host: 0.0.0.0
  port: 8480
  log_format: json

# Secret variables by name, such as FLEETVERDICT_TOKEN and those that the TOML file names.
secrets: {}
# A Secret of your own, whose keys all become variables. Those of `secrets` win.
existingSecret: ""

# Workers beyond the setting `partitions` stand by.
replicas: 2

resources:
  requests: {cpu: 500m, memory: 1Gi}
  # Reading an upload may take 1 GiB beside the worker's own memory.
  limits: {memory: 2Gi}

# The emptyDir for TMPDIR, which holds old readings. A pod that outgrows it is evicted.
tmpSizeLimit: 10Gi

# The server listens once the broker has answered. /healthz then passes during a restore of any length.
startupProbe: {periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 150}
# A restart costs a restore, so a worker waits out a broker's absence for five minutes more.
livenessProbe: {periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 30}
# /readyz fails on all workers at once during a rebalance. A short one must not empty the Service.
readinessProbe: {periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 6}
# A new pod is not ready until it has restored its batches.
progressDeadlineSeconds: 3600

service:
  type: ClusterIP
  port: 8480
  annotations: {}

disruptionBudget:
  enabled: true
  maxUnavailable: 1

# This and prometheusRule need the Prometheus Operator. Give them the labels that your Prometheus selects.
serviceMonitor:
  enabled: false
  labels: {}
  interval: 15s
  # For token_for_reading = true: the key of `secrets` or `existingSecret` that holds a viewer's token.
  tokenKey: ""

prometheusRule:
  enabled: false
  labels: {}

# ConfigMaps for Grafana's sidecar.
dashboards:
  enabled: false
  labels: {grafana_dashboard: "1"}

# The rest goes into the pod as it is.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}
serviceAccountName: ""
podLabels: {}
podAnnotations: {}
volumes: []
volumeMounts: []
nodeSelector: {}
tolerations: []
affinity: {}
