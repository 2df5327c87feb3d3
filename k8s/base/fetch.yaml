apiVersion: batch/v1
kind: Job
metadata:
  name: fetch
spec:
  backoffLimit: 2 # for a pod that is lost. Each try resumes the download.
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fetch
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fetch
          image: preictal
          command:
            - bash
            - -c
            - |
              rm -f /data/chbmit.failed
              for try in {1..10}; do
                preictal fetch chbmit /data/chbmit && exec touch /data/chbmit.ready
                sleep 60
              done
              touch /data/chbmit.failed
              exit 1
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "1", memory: 1Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: data}
