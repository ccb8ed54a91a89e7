{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "fleetverdict.metadata" (dict "root" . "labels" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  # The rules and dashboards need the job to be named fleetverdict, whatever the release's name.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      {{- include "fleetverdict.selector" . | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      {{- with .Values.serviceMonitor.tokenKey }}
      authorization:
        credentials:
          name: {{ hasKey $.Values.secrets . | ternary (printf "%s-variables" (include "fleetverdict.name" $)) $.Values.existingSecret | quote }}
          key: {{ quote . }}
      {{- end }}
{{- end }}
