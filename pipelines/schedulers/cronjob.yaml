# Needs an image of your own with tracefit installed, the two volume claims named below, and:
#   kubectl create configmap tracefit --from-file=fleet.toml
# In that file, set output = "/report" and name the sources under /logs.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: tracefit
spec:
  schedule: "10 6 * * *"
  timeZone: Europe/Berlin
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 0  # status 2 and 3 are findings, which a retry would only repeat
      activeDeadlineSeconds: 3600
      template:
        spec:
          restartPolicy: Never
          securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
          containers:
            - name: tracefit
              image: your-tracefit-image
              command: [tracefit, run, /etc/tracefit/fleet.toml, --jobs, "2"]
              env:
                - { name: NUMBA_CACHE_DIR, value: /tmp }
                - { name: MPLCONFIGDIR, value: /tmp }
              resources:
                requests: { cpu: "2", memory: 2Gi }
              volumeMounts:
                - { name: pipeline, mountPath: /etc/tracefit, readOnly: true }
                - { name: logs, mountPath: /logs, readOnly: true }
                - { name: report, mountPath: /report }
                - { name: scratch, mountPath: /tmp }
          volumes:
            - { name: pipeline, configMap: { name: tracefit } }
            - { name: logs, persistentVolumeClaim: { claimName: logs, readOnly: true } }
            - { name: report, persistentVolumeClaim: { claimName: tracefit-report } }
            - { name: scratch, emptyDir: {} }
