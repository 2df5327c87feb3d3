# The recordings. Every worker mounts it, so it needs a storage class that several nodes can share.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data
spec:
  accessModes: [ReadWriteMany]
  storageClassName: standard-rwx # GKE's Filestore. Name yours: `kubectl get storageclass` lists them.
  resources:
    requests:
      storage: 60Gi
---
# The sweeps' ledgers, from which a sweep resumes. Only the head mounts it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: workspace
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 50Gi
---
# MLflow's tables.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: postgres
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
# MLflow's artifacts: probabilities, weights and metrics.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: artifacts
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 50Gi
