# The API and the portal. Point your ingress at the Service, and keep /metrics off it.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: panjika-api
  namespace: panjika
spec:
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: api }
  template:
    metadata:
      labels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: api }
    spec:
      # 10 seconds of preStop, 5 for requests under way and 5 for the audit log, with a margin.
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: api }
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: api
          image: registry.example/panjika:0.1.0
          args: [serve, --roles, api]
          envFrom:
            - secretRef: { name: panjika-settings }
          ports:
            - { name: http, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /ready, port: http }
            periodSeconds: 5
            timeoutSeconds: 4
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /ready, port: http }
            periodSeconds: 5
            timeoutSeconds: 4
          livenessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          # The process stops listening at SIGTERM, so the proxies must have dropped it by then.
          lifecycle:
            preStop:
              sleep: { seconds: 10 }
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/panjika, readOnly: true }
            - { name: keys, mountPath: /var/lib/panjika, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: config, configMap: { name: panjika } }
        - { name: keys, secret: { secretName: panjika-keys, defaultMode: 288 } } # 0440
        - { name: tmp, emptyDir: {} }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: panjika-api
  namespace: panjika
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: api }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: panjika-api
  namespace: panjika
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: panjika-api }
  minReplicas: 3
  # Bounded by the connection budget in config.yaml.
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 60 }
  behavior:
    scaleDown: { stabilizationWindowSeconds: 600 }
---
apiVersion: v1
kind: Service
metadata:
  name: panjika-api
  namespace: panjika
spec:
  selector: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: api }
  ports:
    - { name: http, port: 80, targetPort: http }
