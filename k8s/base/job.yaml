# To resume or extend the sweep, delete this RayJob and apply again: the ledger is on the workspace volume.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: sweep
spec:
  entrypoint: bash /etc/preictal/run-sweep.sh
  clusterSelector:
    ray.io/cluster: preictal
  submissionMode: K8sJobMode
  submitterPodTemplate:
    metadata:
      labels:
        app.kubernetes.io/name: submitter
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: ray-job-submitter
          image: preictal
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
