# Li et al. 2022 on CHB-MIT: Tables II to V, and the ablations that it plots.
# It trains Preictal's way; `preictal reproduce` follows the paper.
name: sts-hgcn-al
data: ../data/chbmit # or give --data
protocol: sts-hgcn-al
models:
  - sts-hgcn-al
  - emd-svm
  - deep-convnet
  - dcnn-bilstm
  - sts-hgcn-al/delta-only
  - sts-hgcn-al/theta-only
  - sts-hgcn-al/alpha-only
  - sts-hgcn-al/beta-only
  - sts-hgcn-al/gamma-only
  - sts-hgcn-al/mlp
  - sts-hgcn-al/gcn
  - sts-hgcn-al/resgcn
  - sts-hgcn-al/d=2
  - sts-hgcn-al/d=4
  - sts-hgcn-al/d=8
  - sts-hgcn-al/d=16
  - sts-hgcn-al/without-st-senet
  - sts-hgcn-al/random-graph
  - sts-hgcn-al/plv-graph
  - sts-hgcn-al/sigmoid-graph
  - sts-hgcn-al/symmetric-normalisation
  - sts-hgcn-al/without-ica
  - sts-hgcn-al/learned-projection
  - sts-hgcn-al/fixed-interval
  - sts-hgcn-al/without-auxiliary-samples
trials: 1
max_epochs: 100
