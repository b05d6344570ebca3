# The upload workers. Another pod takes over the uploads of one that stops.
# The memory limit allows each of the four workers a child process of 2 GiB.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: panjika-uploads
  namespace: panjika
spec:
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: uploads }
  template:
    metadata:
      labels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: uploads }
    spec:
      # 5 seconds for work under way and 5 for the audit log, with a margin.
      terminationGracePeriodSeconds: 20
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: uploads }
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: uploads
          image: registry.example/panjika:0.1.0
          args: [serve, --roles, uploads]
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
            httpGet: { path: /health, port: http }
            periodSeconds: 5
            timeoutSeconds: 4
          livenessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: "2", memory: 2Gi }
            limits: { memory: 10Gi }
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
  name: panjika-uploads
  namespace: panjika
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: panjika, app.kubernetes.io/component: uploads }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: panjika-uploads
  namespace: panjika
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: panjika-uploads }
  minReplicas: 2
  # Bounded by the connection budget in config.yaml.
  maxReplicas: 4
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 70 }
  behavior:
    scaleDown: { stabilizationWindowSeconds: 600 }
