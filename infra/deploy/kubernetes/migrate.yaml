# Brings the databases up to date. Run it before each rollout. Only the first run has --create, so
# that a server that has lost its disk does not come back as an empty register.
apiVersion: batch/v1
kind: Job
metadata:
  name: panjika-migrate
  namespace: panjika
spec:
  backoffLimit: 4
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: migrate
          image: registry.example/panjika:0.1.0
          args: [migrate]
          envFrom:
            - secretRef: { name: panjika-settings }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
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
