apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "fleetverdict.metadata" (dict "root" .) | nindent 2 }}
data:
  fleet.toml: {{ quote .Values.config }}
