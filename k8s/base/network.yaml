# Nothing may talk to anything, except as the policies below allow. `kubectl port-forward` is not affected.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: deny-all-but-dns
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    # A cloud's resolver or a node-local cache is no pod, and its address differs by cluster. Narrow this to yours.
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ray-nodes
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: ray}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: ray}
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: ray}
    # For data or a workspace in an object store. Narrow this to yours, or remove it.
    - ports:
        - {port: 443}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ray-head
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: ray, ray.io/node-type: head}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: submitter}
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/component: kuberay-operator}
      ports:
        - {port: 8265}
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: mlflow}
      ports:
        - {port: 5000}
    # The autoscaler calls the Kubernetes API, whose address differs by cluster. Narrow this to yours.
    - ports:
        - {port: 443}
        - {port: 6443}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: submitter
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: submitter}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: ray, ray.io/node-type: head}
      ports:
        - {port: 8265}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mlflow
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: mlflow}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: ray, ray.io/node-type: head}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: dashboard}
      ports:
        - {port: 5000}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dashboard
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: dashboard}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: mlflow}
      ports:
        - {port: 5000}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fetch
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: fetch}
  policyTypes: [Egress]
  egress:
    - ports:
        - {port: 443}
