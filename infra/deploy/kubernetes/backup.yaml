# A backup each night, into a folder named after its time. Nothing here deletes old ones.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: panjika-backups
  namespace: panjika
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 500Gi }
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: panjika-backup
  namespace: panjika
spec:
  schedule: "0 23 * * *"
  timeZone: Asia/Kolkata
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 1
      # A backup that hangs must not hold back the next night's.
      activeDeadlineSeconds: 72000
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
            - name: backup
              image: registry.example/panjika:0.1.0
              command: [sh, -c, 'exec panjika backup "/backups/`date -u +%Y%m%dT%H%M%SZ`"']
              envFrom:
                - secretRef: { name: panjika-settings }
              env:
                - name: PANJIKA_BACKUP_PASSPHRASE
                  valueFrom:
                    secretKeyRef: { name: panjika-backup, key: passphrase }
              resources:
                requests: { cpu: "1", memory: 512Mi }
                limits: { memory: 2Gi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: config, mountPath: /etc/panjika, readOnly: true }
                - { name: keys, mountPath: /var/lib/panjika, readOnly: true }
                - { name: tmp, mountPath: /tmp }
                - { name: backups, mountPath: /backups }
          volumes:
            - { name: config, configMap: { name: panjika } }
            - { name: keys, secret: { secretName: panjika-keys, defaultMode: 288 } } # 0440
            - { name: tmp, emptyDir: {} }
            - { name: backups, persistentVolumeClaim: { claimName: panjika-backups } }
