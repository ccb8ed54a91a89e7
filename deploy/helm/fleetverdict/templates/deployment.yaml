{{- $name := include "fleetverdict.name" . }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "fleetverdict.metadata" (dict "root" .) | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  progressDeadlineSeconds: {{ int .Values.progressDeadlineSeconds }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "fleetverdict.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "fleetverdict.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- /* Variables are read only at a start. The TOML file is reloaded, so it has no checksum. */}}
        {{- merge (dict "checksum/secrets" (toJson .Values.secrets | sha256sum)) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The pause below, 15 s to drain and 8 s for notifications, with room to spare.
      terminationGracePeriodSeconds: 45
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- range $key := list "serviceAccountName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $key }}
      {{ $key }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "fleetverdict.selector" . | nindent 14 }}
      containers:
        - name: worker
          image: {{ quote .Values.image }}
          command: [fleetverdict, serve, --config, /etc/fleetverdict/fleet.toml]
          env:
            - name: TMPDIR
              value: /tmp
            - name: FLEETVERDICT_BROKER
              value: {{ quote .Values.broker }}
            - name: FLEETVERDICT_PEER_HOST
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            {{- range $key, $value := .Values.settings }}
            - name: FLEETVERDICT_{{ upper $key }}
              value: {{ quote $value }}
            {{- end }}
          {{- if or .Values.existingSecret .Values.secrets }}
          envFrom:
            {{- with .Values.existingSecret }}
            - secretRef: {name: {{ quote . }}}
            {{- end }}
            {{- if .Values.secrets }}
            - secretRef: {name: {{ $name }}-variables}
            {{- end }}
          {{- end }}
          ports:
            - name: http
              containerPort: {{ .Values.settings.port }}
          {{- range $probe, $path := dict "startupProbe" "/healthz" "livenessProbe" "/healthz" "readinessProbe" "/readyz" }}
          {{ $probe }}:
            {{- merge (dict "httpGet" (dict "path" $path "port" "http")) (get $.Values $probe | default dict) | toYaml | nindent 12 }}
          {{- end }}
          lifecycle:
            # The Service goes on sending requests for a moment after a pod is told to stop.
            preStop:
              exec:
                command: [sleep, "5"]
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # The whole folder, since the kubelet never updates a subPath.
            - {name: config, mountPath: /etc/fleetverdict, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- range .Values.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        - name: tmp
          emptyDir: {sizeLimit: {{ quote .Values.tmpSizeLimit }}}
        {{- range .Values.volumes }}
        - {{ toJson . }}
        {{- end }}
