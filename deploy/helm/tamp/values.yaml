image:
  # Build the Dockerfile, and push it where the cluster can pull it.
  repository: ''
  # Defaults to the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
  pullSecrets: []

tempo:
  # Where Tempo's own configuration is. Name one of the two.
  configMap: ''
  secret: ''
  key: tempo.yaml
  # Fill in ${VARIABLES}, as Tempo's -config.expand-env does.
  expandEnv: false
  overrides:
    # Mount it in the folder that per_tenant_override_config names.
    configMap: ''
    mountPath: /runtime-config

temporal:
  address: ''
  namespace: default

# The tamp: section of the settings.
tamp:
  merge:
    threads: 2
    memory: 512MB

# For the store's credentials, TEMPORAL_API_KEY and TEMPORAL_TLS*.
env: []
envFrom: []
extraArgs: []
extraVolumes: []
extraVolumeMounts: []

# One pod of `tamp run`, which also merges. The container names are those that Tempo's alerts select.
run:
  containerName: backend-scheduler
  resources:
    requests: { cpu: '1', memory: 2Gi }
    limits: { memory: 2Gi }

worker:
  containerName: backend-worker
  # Unused when keda.enabled is set.
  replicas: 1
  resources:
    requests: { cpu: '2', memory: 2Gi }
    limits: { memory: 2Gi }

port: 9464
# A pod finishes its running merges first. One that is killed loses only their progress.
terminationGracePeriodSeconds: 600
scratchVolume:
  emptyDir: {}

serviceAccount:
  create: true
  name: ''
  annotations: {}
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}

keda:
  enabled: false
  prometheusAddress: ''
  # More label matchers for the query, such as cluster="eu".
  matchers: ''
  blocksPerWorker: 200
  minReplicas: 1
  maxReplicas: 20

# The first two need the Prometheus Operator, and the third Grafana's dashboard sidecar.
podMonitor:
  enabled: false
  labels: {}
  relabelings: []
alerts:
  enabled: false
  # Where you publish the runbooks. Each alert's runbook_url is this, and the anchor of its section.
  runbookUrl: docs/operating/runbooks.md
  labels: {}
dashboard:
  enabled: false
  labels:
    grafana_dashboard: '1'
